import type { Changes } from '@psmr/core';
import { parsePeerMessage } from '../wire/peer-messages.js';
import { stampOf } from '../wire/stamp.js';
import type { Components } from './components.js';

const AUDIT_TICKS = 20;

/**
 * Drives a replica. Input, whether a message, a tick or a finished write to disk, only changes state
 * and asks for a turn. Each turn acts on all that has arrived, so batches grow with the load and
 * nothing waits for a timer.
 */
export class Loop {
  private readonly parts: Components;
  private readonly tickMs: number;
  private cancelTick = (): void => {};
  private turnDue = false;
  private ticks = 0;

  constructor(parts: Components, tickMs: number) {
    this.parts = parts;
    this.tickMs = tickMs;
  }

  /** Asks for a turn, which comes when the input that has already arrived has been handled. */
  wake(): void {
    if (this.turnDue) return;
    this.turnDue = true;
    this.parts.runtime.defer(this.turn);
  }

  private readonly turn = async (): Promise<void> => {
    const { supervisor, paxos, state, router, peers, disk, applier, connections } = this.parts;
    this.turnDue = false;
    if (supervisor.stopped) return;
    try {
      // Propose: a leader admits the clients' work that is waiting, and proposes it in batches.
      this.parts.watcher.noteChanges();
      router.reconcileLeader()?.propose();

      // Send: Paxos's messages go to the peers.
      paxos.pauseAccepting(disk.awaitingSnapshot);
      const { messages, changes, fetchSnapshot } = paxos.takeEffects();
      for (const { to, message } of messages) peers.send(to, message);
      if (fetchSnapshot) this.parts.fetcher.onOffer(fetchSnapshot.from, fetchSnapshot.ballot);
      // This lets the transport write now, so that the peers work while this replica does the rest.
      await undefined;
      if (supervisor.stopped) return;
      const leader = router.reconcileLeader();

      // Persist: promises and accepted values go to disk. Paxos counts them once they are there.
      if (changes) this.persist(changes);

      // Apply: first what is chosen, and then the reads that were waiting for it.
      applier.advance();
      if (leader?.readIndex.advance(paxos.commitIndex, state.slot)) applier.advance();

      // Answer: events go to the watches, and results to the clients.
      if (this.parts.watches.advance()) this.wake();
      const answered = connections.flush();
      const roomChanged = connections.budget.recount();
      connections.announceMembers();

      // Go round again if that has made room for work which had to wait.
      if (roomChanged || (answered && leader?.queue.length) || leader?.batchReady) this.wake();
      this.parts.gracefulStop.advance();
    } catch (error) {
      supervisor.fail(error);
    }
  };

  /** Ticks are not made up for after a stall: a replica that was paused must not blame its peers. */
  readonly tick = (): void => {
    const { parts } = this;
    parts.supervisor.guard(() => {
      this.cancelTick = parts.runtime.after(this.tickMs, this.tick);
      parts.gracefulStop.tick();
      parts.paxos.dispute(parts.auditor.disputedSlot);
      parts.paxos.tick();
      parts.peers.tick();
      parts.addresses.tick();
      parts.clock.tick();
      parts.taker.tick();
      parts.maintainer?.tick();
      parts.applier.submitter.tick(parts.runtime.monotonicMs());
      parts.router.reconcileLeader()?.tick();
      parts.connections.tick(parts.runtime.monotonicMs());
      parts.watches.tick(parts.runtime.monotonicMs());
      parts.fetcher.tick();
      parts.sender.tick();
      parts.backups.tick();
      if (++this.ticks % AUDIT_TICKS === 0 && parts.applier.quiet) parts.auditor.audit();
      this.wake();
    });
  };

  /** Throws an `InputError` if the message is malformed, so that the transport closes its link. */
  onPeerMessage(from: number, input: unknown): void {
    const { supervisor, peers, paxos, sender, fetcher, auditor } = this.parts;
    const message = parsePeerMessage(input);
    const stamp = stampOf(input);
    supervisor.guard(() => {
      if (!peers.receive(from, message, stamp) || message.type === 'outdated') return;
      if (message.type === 'fetch') sender.onFetch(from, message);
      else if (message.type === 'chunk' || message.type === 'cancel')
        fetcher.onAnswer(from, message);
      else if (message.type === 'digest') auditor.record(from, message);
      else paxos.receive(from, message);
    });
    this.wake();
  }

  onPeerProgress(from: number): void {
    this.parts.paxos.receiving(from);
    this.parts.fetcher.onProgress(from);
  }

  close(): void {
    const { applier, router, peers, fetcher, sender, backups, taker } = this.parts;
    this.cancelTick();
    applier.close();
    router.leader?.admission.close();
    peers.watermarks.store();
    fetcher.close();
    sender.close();
    backups.tick();
    taker.release();
  }

  private persist(changes: Changes): void {
    const { storage, disk, supervisor } = this.parts;
    disk.onAppend(changes);
    storage
      .append(changes)
      .then(() => this.onPersisted(changes))
      .catch(supervisor.fail);
  }

  private onPersisted(changes: Changes): void {
    this.parts.peers.self.watermark.onPersisted(changes);
    this.parts.paxos.persisted();
    this.wake();
  }
}
