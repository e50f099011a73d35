import { type DurableState, invariant, type Membership } from '@psmr/core';
import { Log } from './log.js';
import type { PaxosOptions } from './options.js';
import type { Outbox } from './outbox.js';

const FRESH: DurableState = {
  promised: 0,
  repairing: false,
  snapshotSlot: 0,
  entries: [],
  commitIndex: 0,
};

/** What a role may read of the acceptor. Each role names the methods that it calls besides. */
export type AcceptorState = Readonly<
  Pick<
    Acceptor,
    | 'log'
    | 'promised'
    | 'repairing'
    | 'distrusted'
    | 'paused'
    | 'commitIndex'
    | 'snapshotSlot'
    | 'disputedSlot'
    | 'received'
    | 'synced'
    | 'membership'
  >
>;

/**
 * What every replica keeps, whatever its role: its promise, the values it has accepted, and how
 * many of them it knows to be chosen.
 *
 * Two things always hold. Values are accepted in slot order, so no log has a gap. And `promised` is
 * at least a ballot in which each slot up to `commitIndex` was chosen, so a leader that this
 * acceptor still follows can only propose those same values there.
 */
export class Acceptor {
  readonly log: Log;
  promised: number;
  repairing: boolean;
  /** It may have forgotten a higher promise, so it must not help a leader of this ballot yet. */
  distrusted = false;
  /** It asks its leader to send no values for now. */
  paused = false;
  commitIndex: number;
  snapshotSlot: number;
  /** A peer needs the slots up to here as a snapshot. */
  wantedSlot = 0;
  /** A follower that has lost its whole log gets the slots up to here only as a snapshot. */
  disputedSlot = 0;
  /** Every slot up to here is chosen, or accepted in the ballot `promised`. */
  received: number;
  /** The part of `received` that is chosen or on disk. */
  synced: number;
  /** Governs the slot after `commitIndex`. */
  membership: Membership;
  /** The slot in which it was chosen, or a later one. */
  private membershipSlot: number;
  private readonly outbox: Outbox;
  private readonly membershipIn: PaxosOptions['membershipIn'];

  constructor(options: PaxosOptions, outbox: Outbox) {
    const restored = options.restored ?? FRESH;
    this.outbox = outbox;
    this.membershipIn = options.membershipIn;
    this.membership = options.membership;
    this.log = new Log(restored.snapshotSlot, restored.entries);
    this.promised = restored.promised;
    this.repairing = restored.repairing;
    this.snapshotSlot = restored.snapshotSlot;
    this.membershipSlot = restored.snapshotSlot;
    this.commitIndex = restored.snapshotSlot;
    this.received = restored.commitIndex;
    this.synced = restored.commitIndex;
    this.commit(restored.commitIndex);
  }

  /**
   * A slot has been chosen under the present membership. A quorum of it therefore has on disk that
   * it is the present one, and can elect a leader with no help from those who left.
   */
  get membershipSettled(): boolean {
    return this.commitIndex > this.membershipSlot;
  }

  promise(ballot: number): void {
    invariant(ballot > this.promised, 'promises only rise');
    this.promised = ballot;
    this.received = this.commitIndex;
    this.synced = this.commitIndex;
    this.storeStanding();
  }

  /** Accepts, in the ballot `promised`, those of the values that are new. Calls back once synced. */
  accept(firstSlot: number, offered: readonly Uint8Array[], onSynced?: () => void): void {
    invariant(firstSlot <= this.received + 1, 'values are accepted in slot order');
    const ballot = this.promised;
    const values = offered.slice(this.received + 1 - firstSlot);
    if (values.length === 0) return;
    this.outbox.storeAcceptance({ ballot, firstSlot: this.received + 1, values });
    for (const value of values) this.log.set(++this.received, { ballot, value });

    const through = this.received;
    this.outbox.afterSync(() => {
      if (this.promised !== ballot) return;
      this.synced = Math.max(this.synced, through);
      onSynced?.();
    });
  }

  /** Takes values that another replica knows to be chosen, in a ballot no higher than `promised`. */
  learn(firstSlot: number, values: readonly Uint8Array[]): void {
    this.accept(firstSlot, values);
    this.commit(firstSlot + values.length - 1);
  }

  /** The slots up to `slot` are chosen, with the values that the ballot `promised` gives them. */
  commit(slot: number): void {
    const through = Math.min(slot, this.received);
    while (this.commitIndex < through) {
      const { value } = this.log.at(++this.commitIndex);
      const membership = this.membershipIn?.(value);
      if (membership) this.adopt(membership);
    }
  }

  /**
   * Offers the snapshot to a peer that cannot have the slots up to `slot` from the log. If the snapshot
   * does not reach them all, it asks for a new one instead and returns false.
   */
  offerSnapshot(to: number, slot = this.log.base): boolean {
    this.wantedSlot = Math.max(this.wantedSlot, slot);
    if (this.snapshotSlot < slot) return false;
    this.outbox.send(to, { type: 'offer', promised: this.promised, slot });
    return true;
  }

  changesMembership(value: Uint8Array): boolean {
    return this.membershipIn?.(value) !== undefined;
  }

  /** Entries after the snapshot stay: this acceptor's vote for them may have been counted. */
  installSnapshot(slot: number, membership: Membership | undefined): void {
    this.log.dropThrough(slot);
    this.snapshotSlot = slot;
    if (slot <= this.commitIndex) return;
    this.commitIndex = slot;
    this.received = Math.max(this.received, slot);
    this.synced = Math.max(this.synced, slot);
    if (membership) this.adopt(membership);
  }

  /** A snapshot of this replica's own state at `slot` is durable. */
  recordSnapshot(slot: number): void {
    this.snapshotSlot = Math.max(this.snapshotSlot, slot);
  }

  dispute(slot: number): void {
    this.disputedSlot = Math.max(this.disputedSlot, slot);
  }

  pause(paused: boolean): void {
    this.paused = paused;
  }

  distrust(): void {
    this.repairing = true;
    this.distrusted = true;
    this.storeStanding();
  }

  trust(): void {
    this.distrusted = false;
  }

  finishRepair(): void {
    this.repairing = false;
    this.storeStanding();
  }

  private adopt(membership: Membership): void {
    if (membership.version < this.membership.version) return;
    this.membershipSlot = this.commitIndex;
    if (membership.version > this.membership.version) this.membership = membership;
  }

  private storeStanding(): void {
    this.outbox.storeStanding({ promised: this.promised, repairing: this.repairing });
  }
}
