import { Reader } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { Applier } from '../apply/applier.js';
import type { ClientConnection } from '../clients/connection.js';
import type { Connections } from '../clients/connections.js';
import type { Refused } from '../wire/results.js';
import { COMPACTED, Delivery } from './delivery.js';
import { endOfSlot, type History, isAfter } from './history.js';
import { type Cohort, Registry, TOO_MANY, type Watch, Watcher } from './registry.js';
import { readWatches } from './requests.js';
import { EventRoom, EventStream } from './stream.js';

/** By the clock, since a client counts the silence by its own. */
const PROGRESS_MS = 190;
/** How long a follower waits to reach a watch's revision, before it sends the watch elsewhere. */
const EARLY_TICKS = 10;
/** How long a replica may be cut off or behind, and a client take nothing while others lack room. */
const PATIENCE_TICKS = 20;

const BEHIND: Refused = {
  code: 'BEHIND',
  message: 'this replica has not reached that revision; ask another',
};
const FUTURE: Refused = {
  code: 'FUTURE_REVISION',
  message: 'the cluster has not reached this revision; give one that came from this cluster',
};

interface HubParts {
  readonly paxos: Paxos;
  readonly applier: Applier;
  readonly history: History;
  readonly connections: Connections;
  /** Runs the action once a quorum has confirmed that this replica leads. A follower drops it. */
  whenConfirmed(action: () => void): void;
}

export interface WatchStats {
  readonly count: number;
  readonly historyBytes: number;
}

/** Serves the watches of one replica's clients, whether or not it leads. */
export class WatchHub {
  private readonly parts: HubParts;
  private readonly registry = new Registry();
  private readonly delivery: Delivery;
  private readonly room = new EventRoom();
  private readonly watchers = new Map<ClientConnection, Watcher>();
  /** Those that had something unsent when they were last counted. */
  private readonly holding = new Set<Watcher>();
  private readonly awaiting = new Set<Watcher>();
  /** The history has every event up to the end of this slot. */
  private slot: number;
  /** A commit index that `slot` has yet to reach, and for how long this replica has been unfit to serve. */
  private goalSlot = 0;
  private unfitTicks = 0;
  private ticks = 0;
  private progressDue = false;
  private progressMs = Number.NEGATIVE_INFINITY;

  constructor(parts: HubParts) {
    this.parts = parts;
    this.delivery = new Delivery(parts.history, this.registry);
    this.slot = parts.applier.state.slot;
  }

  stats(): WatchStats {
    return { count: this.registry.count, historyBytes: this.parts.history.sizeBytes };
  }

  get watched(): boolean {
    return this.registry.count > 0;
  }

  watch(connection: ClientConnection, list: Uint8Array, awaitedSlot: number): void {
    const { history, paxos } = this.parts;
    const watcher = this.watcherOf(connection);
    const wanted = readWatches(list, watcher.lastId);
    const cohort: Cohort = { watcher, watches: new Set(), address: history.end, wantedBytes: 0 };
    const present = isAfter(history.last, endOfSlot(this.slot))
      ? history.last
      : endOfSlot(this.slot);
    const [started, compacted, surplus]: [number[], number[], number[]] = [[], [], []];
    let earliest = present;
    for (const { id, span, after: given } of wanted) {
      const after = given ?? present;
      watcher.lastId = id;
      const outrun = isAfter(history.floor, after);
      const watch = outrun ? undefined : this.registry.add(cohort, id, span, after);
      if (!watch) (outrun ? compacted : surplus).push(id);
      else if (!given) started.push(id);
      else if (isAfter(earliest, after)) earliest = after;
      else if (after.slot > paxos.commitIndex) watcher.early.set(watch, this.ticks);
    }
    this.registry.setBack(cohort, history.seek(earliest));
    if (started.length > 0) watcher.stream.sendStarted(started, present);
    if (compacted.length > 0) watcher.stream.sendEnded(compacted, COMPACTED);
    if (surplus.length > 0) watcher.stream.sendEnded(surplus, TOO_MANY);
    this.delivery.served.add(watcher);
    watcher.awaitedSlot = Math.max(watcher.awaitedSlot, awaitedSlot);
    if (awaitedSlot > 0) this.awaiting.add(watcher);
    const early = [...cohort.watches].filter((watch) => watcher.early.has(watch));
    if (early.length > 0) this.parts.whenConfirmed(() => this.endIfAhead(early, FUTURE));
  }

  unwatch(connection: ClientConnection, ids: Uint8Array): void {
    const watches = this.watchers.get(connection)?.watches;
    for (const input = new Reader(ids); !input.done; ) {
      const id = input.uint();
      const watch = watches?.get(id);
      if (watch) this.registry.remove(watch);
    }
  }

  forget(connection: ClientConnection): void {
    const watcher = this.watchers.get(connection);
    if (!watcher) return;
    for (const watch of watcher.watches.values()) this.registry.remove(watch);
    this.watchers.delete(connection);
    this.parts.connections.watching.delete(connection);
    this.awaiting.delete(watcher);
    watcher.stream.recount();
  }

  /** Sends what the last commands have published. Returns whether another turn would get further. */
  advance(): boolean {
    const { applier, history } = this.parts;
    if (applier.restoring) return false;
    const { firstOpenSlot = Number.POSITIVE_INFINITY } = applier.submitter.executor;
    this.slot = Math.min(applier.state.slot, firstOpenSlot - 1);
    for (const watcher of this.holding) {
      watcher.stream.recount();
      if (watcher.stream.heldBytes === 0) this.holding.delete(watcher);
    }
    const more = this.delivery.advance(this.watchers.values());
    for (const watcher of this.progressDue ? this.watchers.values() : this.awaiting) {
      this.reportProgress(watcher);
    }
    this.progressDue = false;
    for (const watcher of this.delivery.served) {
      watcher.stream.flush();
      this.holding.add(watcher);
    }
    this.delivery.served.clear();
    history.trim();
    return more && this.registry.lagging.size > 0;
  }

  tick(nowMs: number): void {
    const { paxos, connections } = this.parts;
    this.ticks++;
    const keepsUp = this.slot >= this.goalSlot;
    if (keepsUp) this.goalSlot = paxos.commitIndex;
    const fit = keepsUp && paxos.leaderId !== undefined && paxos.current;
    this.unfitTicks = fit ? 0 : this.unfitTicks + 1;
    for (const [connection, watcher] of this.watchers) {
      const waitedTicks = Math.min(this.unfitTicks, this.ticks - watcher.firstTick);
      watcher.stream.tick();
      if (this.room.awaited && watcher.stream.idleTicks >= PATIENCE_TICKS) connection.destroy();
      else if (waitedTicks >= PATIENCE_TICKS && watcher.watches.size > 0) {
        connections.redirect(connection, paxos.leaderId);
      } else if (watcher.early.size > 0) this.judgeEarly(watcher);
      if (connection.closed) this.forget(connection);
    }
    this.room.awaited = false;
    if (nowMs - this.progressMs < PROGRESS_MS) return;
    this.progressMs = nowMs;
    this.progressDue = true;
  }

  private watcherOf(connection: ClientConnection): Watcher {
    const watcher =
      this.watchers.get(connection) ??
      new Watcher(new EventStream(connection, this.room), this.ticks);
    this.watchers.set(connection, watcher);
    this.parts.connections.watching.add(connection);
    return watcher;
  }

  /** It is also the replica's sign of life. Behind a backlog it would only take up memory. */
  private reportProgress(watcher: Watcher): void {
    const { stream, watches } = watcher;
    if (watches.size === 0) this.awaiting.delete(watcher);
    if (watches.size === 0 || stream.connection.link.congested) return;
    const reached = this.delivery.reachedBy(watcher, endOfSlot(this.slot));
    const arrived = !isAfter(endOfSlot(watcher.awaitedSlot), reached);
    if (!arrived && !this.progressDue) return;
    if (arrived) this.awaiting.delete(watcher);
    stream.sendProgress(watcher.lastId, reached);
    this.delivery.served.add(watcher);
  }

  private judgeEarly({ early }: Watcher): void {
    const overdue = [...early]
      .filter(([, tick]) => this.ticks - tick >= EARLY_TICKS)
      .map(([watch]) => watch);
    for (const watch of overdue) early.delete(watch);
    this.endIfAhead(overdue, BEHIND);
  }

  private endIfAhead(watches: readonly Watch[], why: Refused): void {
    const ahead = watches.filter(({ after }) => after.slot > this.parts.paxos.commitIndex);
    this.registry.end(ahead, why);
    if (ahead[0]) this.delivery.served.add(ahead[0].cohort.watcher);
  }
}
