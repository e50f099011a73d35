import type { DurableState, Membership } from '@psmr/core';

const MiB = 1024 * 1024;

export interface Tuning {
  /** A follower that hears nothing for between once and twice this many ticks looks for votes. */
  readonly electionTicks: number;
  /** The most slots that may be proposed and not yet chosen. Fewer make for larger batches. */
  readonly pipelineSlots: number;
  /** Values are sent in messages of up to this size; a larger value travels alone. */
  readonly messageBytesMax: number;
  /** The leader stops sending to a replica, itself included, that has this much left to sync. */
  readonly unsyncedBytesMax: number;
  /** The same for what is chosen and not yet taken by `nextChosen`. */
  readonly unappliedBytesMax: number;
  /** Kept from before a snapshot, so that a follower just behind needs no snapshot. */
  readonly tailBytes: number;
  /**
   * Applied values beyond this much are dropped from memory before a snapshot covers them, unless a
   * follower needs them. Whoever sets it must take a snapshot whenever `needsSnapshot` is true.
   */
  readonly appliedBytesMax?: number;
}

export interface PaxosOptions extends Partial<Tuning> {
  /** From 1 to 65,535. */
  readonly id: number;
  /** As of `restored.snapshotSlot`. A replica that joins may pass the one that made it a learner. */
  readonly membership: Membership;
  /** What the disk held. Leave it out only for a replica that has never run. */
  readonly restored?: DurableState;
  /** Uniform in [0, 1). */
  readonly random: () => number;
  /**
   * Recognises a value that changes the membership. Once chosen, it governs the slots after its
   * own, provided that its version is higher than the present one.
   */
  readonly membershipIn?: (value: Uint8Array) => Membership | undefined;
}

export function tuningOf(options: Partial<Tuning>): Tuning {
  return {
    electionTicks: options.electionTicks ?? 10,
    pipelineSlots: options.pipelineSlots ?? 2,
    messageBytesMax: options.messageBytesMax ?? MiB,
    unsyncedBytesMax: options.unsyncedBytesMax ?? 8 * MiB,
    unappliedBytesMax: options.unappliedBytesMax ?? 16 * MiB,
    tailBytes: options.tailBytes ?? 4 * MiB,
    appliedBytesMax: options.appliedBytesMax,
  };
}
