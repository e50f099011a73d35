import { type AdmissionContext, InputError, type Reader, type Reservations } from '@psmr/core';
import { declareCommand } from '../machine/runner.js';
import { spareBytes } from '../memory/layout.js';
import { redisOpcodes } from '../redis/wire.js';
import type { Store } from '../store.js';
import { ENTRY_OVERHEAD_BYTES, opcodes, storeLimits } from '../wire.js';
import { Footprint } from './footprint.js';
import { Reservation, ShardReservations } from './shard-reservations.js';

/** Commands in flight may take the store this far past a limit, so that it is not slow when near one. */
const OVERSHOOT = 1 + 1 / 64;

const AT_LIMIT = 'the store has reached its memory limit; delete keys or raise --max-memory';
const AT_CAPACITY = 'the store is too near its capacity; delete keys or give it a larger one';
const MAY_NOT_FIT = 'the store has no room for all that this may copy; split it, or delete keys';
const DISK_FULL =
  'the disks have no room for a larger state; delete keys or free disk space on the replicas';

export interface Refusals {
  readonly STORE_FULL: number;
  readonly DISK_FULL: number;
}

interface AdmissionOptions {
  readonly regionBytes: number;
  readonly maxMemoryBytes: number;
  /** The most that a snapshot would take now. */
  sizeBytes(): number;
}

function releaseNothing(): void {}

/**
 * The leader's account of memory and disk. It refuses growth once the store is full, and sets room
 * aside for what it admits: the worst case against the capacity, which must never run out, and the
 * likely growth against the limits, which can bear a small overshoot.
 */
export class Admission implements Reservations {
  readonly refusals = { STORE_FULL: 0, DISK_FULL: 0 };
  /** As the leader last gave it. */
  stateBytesMax = Infinity;
  private readonly store: Store;
  private readonly options: AdmissionOptions;
  private readonly shards: ShardReservations;
  private readonly footprint = new Footprint();
  private reservation = new Reservation();
  private likelyBytes = 0;
  private nearLimit = false;
  /** A program that never calls `take` never gives room back, so it is refused nothing for that. */
  private taken = false;

  constructor(store: Store, options: AdmissionOptions) {
    this.store = store;
    this.options = options;
    this.shards = new ShardReservations(store, options.regionBytes);
  }

  get exhausted(): boolean {
    return this.nearLimit || this.shards.tight;
  }

  take(): () => void {
    const { reservation } = this;
    this.taken = true;
    if (reservation.carriedBytes === 0 && reservation.onRelease.length === 0) return releaseNothing;
    this.reservation = new Reservation();
    return () => {
      this.shards.release(reservation);
      for (const action of reservation.onRelease) action();
      this.addLikely(-reservation.likelyBytes);
    };
  }

  /** The commonest commands are judged by their opcode and length, without being parsed again. */
  admit(command: Reader, opcode: number, caller?: AdmissionContext): void {
    switch (opcode) {
      case opcodes.get:
      case opcodes.del:
        return;
      case opcodes.put:
      case opcodes.incr:
      case opcodes.cas:
      case redisOpcodes.set: {
        const bytes = command.end - command.at;
        this.checkGrowth(bytes);
        this.reserve(bytes + ENTRY_OVERHEAD_BYTES, bytes + ENTRY_OVERHEAD_BYTES);
        return;
      }
      default:
        this.admitParsed(command, undefined, caller);
    }
  }

  /** `writtenBytes` is what a call of this procedure has been seen to write, if one has run here. */
  admitCall(
    command: Reader,
    writtenBytes: number | undefined,
    caller: AdmissionContext | undefined,
  ): void {
    this.admitParsed(command, writtenBytes ?? storeLimits.callWriteBytesMax, caller);
  }

  /** The action comes when the command that was last admitted has run, or never will. */
  onRelease(action: () => void): void {
    this.reservation.onRelease.push(action);
  }

  /** The code has memory of its own, so only the disks can lack room for it. */
  admitCode(growthBytes: number): void {
    if (growthBytes > 0) this.checkDisk(growthBytes);
  }

  private admitParsed(
    command: Reader,
    callBytes: number | undefined,
    caller?: AdmissionContext,
  ): void {
    const { footprint, shards } = this;
    const { unsizedKeys, rewrittenKeys } = footprint;
    const bytes = command.end - command.at;
    footprint.clear();
    const grows = declareCommand(command, footprint);
    if (footprint.newFeature) caller?.requireLevel?.(2, footprint.newFeature);
    const copies = unsizedKeys.length + rewrittenKeys.length > 0;
    if (!grows && !copies) return;
    if (grows) this.checkGrowth(bytes);
    const carriedBytes = bytes + footprint.count * ENTRY_OVERHEAD_BYTES;
    const isHeld =
      callBytes !== undefined && this.taken && shards.holdLoosely(this.reservation, unsizedKeys);
    if (copies && !isHeld) {
      const bytesMax =
        callBytes === undefined ? this.copiedBytesMax(carriedBytes) : storeLimits.callWriteBytesMax;
      if (!shards.fits(unsizedKeys, bytesMax, this.taken) || !shards.fitsRewrites(rewrittenKeys)) {
        this.refuse('STORE_FULL', MAY_NOT_FIT);
      }
      shards.hold(this.reservation, unsizedKeys, bytesMax);
      shards.hold(this.reservation, rewrittenKeys, bytesMax);
    }
    if (footprint.writesPrefix) shards.carry(this.reservation, shards.prefixBytes);
    this.reserve(carriedBytes, grows ? carriedBytes + (callBytes ?? 0) : 0);
  }

  /** Any command but a call can only copy what is in the store, or on its way there. */
  private copiedBytesMax(carriedBytes: number): number {
    return (
      this.store.gauges.usedBytes + (this.taken ? this.shards.reservedBytes : 0) + carriedBytes
    );
  }

  private checkGrowth(commandBytes: number): void {
    const { gauges } = this.store;
    const { maxMemoryBytes, regionBytes } = this.options;
    if (gauges.usedBytes > maxMemoryBytes) this.refuse('STORE_FULL', AT_LIMIT);
    if (gauges.crowded || commandBytes > spareBytes(regionBytes)) {
      this.refuse('STORE_FULL', AT_CAPACITY);
    }
    this.checkDisk(commandBytes);
  }

  private checkDisk(growthBytes: number): void {
    if (this.options.sizeBytes() + growthBytes > this.stateBytesMax) {
      this.refuse('DISK_FULL', DISK_FULL);
    }
  }

  private reserve(carriedBytes: number, likelyBytes: number): void {
    this.shards.carry(this.reservation, carriedBytes);
    this.reservation.likelyBytes += likelyBytes;
    this.addLikely(likelyBytes);
  }

  private addLikely(bytes: number): void {
    const { options } = this;
    const likelyBytes = this.likelyBytes + bytes;
    this.likelyBytes = likelyBytes;
    this.nearLimit =
      likelyBytes > 0 &&
      (this.store.gauges.usedBytes + likelyBytes > OVERSHOOT * options.maxMemoryBytes ||
        options.sizeBytes() + likelyBytes > OVERSHOOT * this.stateBytesMax);
  }

  private refuse(code: keyof Refusals, message: string): never {
    this.refusals[code]++;
    throw new InputError(code, message);
  }
}
