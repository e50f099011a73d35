// The worst that admitted commands can do to each shard. The bytes that a command carries may all go
// to any one shard. A key whose new value it does not carry may get the largest value there is, though
// only once, however many commands in flight name that key.
//
// Admission waits once a shard could pass `SHARD_FILL_MAX`, and the command that crosses that line may
// take it to `SHARD_FILL_CEILING`. A snapshot, which each replica opens at moments of its own, can
// double that. The rest of the shard is for the growth of tables, and for gaps until compaction.

import { SHARD_FILL_CEILING, SHARD_FILL_MAX, spareBytes } from '../memory/layout.js';
import type { Store } from '../store.js';
import { ENTRY_OVERHEAD_BYTES, storeLimits } from '../wire.js';
import { segmentOf } from './footprint.js';

const ENTRY_BYTES_MAX = storeLimits.keyBytesMax + storeLimits.valueBytesMax + ENTRY_OVERHEAD_BYTES;
const LOOSE_KEYS_MAX = 16;
const CALL_BYTES_MAX =
  storeLimits.callWriteBytesMax +
  storeLimits.callKeyBytesMax +
  storeLimits.callChangesMax * ENTRY_OVERHEAD_BYTES;

/** The room for the largest value under one key. */
interface Hold {
  readonly key: number;
  readonly shard: number;
  /** How many reservations have it, and the latest of them. */
  reservations: number;
  lastReservation: Reservation | undefined;
}

/** What is set aside for some commands that are given back together. */
export class Reservation {
  carriedBytes = 0;
  likelyBytes = 0;
  readonly holds: Hold[] = [];
  /** How much a shard may have set aside for `holdLoosely` to add to it. */
  looseBytesMax: number | undefined = undefined;
  readonly onRelease: (() => void)[] = [];
  /** By shard, the room that belongs to no one key. */
  lumpBytes: number[] | undefined = undefined;
}

export class ShardReservations {
  /** Some shard could be full once the admitted commands have run. */
  tight = false;
  private readonly store: Store;
  private readonly regionBytes: number;
  private readonly holdBytes: number;
  /** So many carried bytes fit any shard, which spares small commands a look at each. */
  private readonly slackBytes: number;
  private readonly holds = new Map<number, Hold>();
  private readonly heldBytes: Float64Array;
  /** By shard, for the command at hand. It is all zeros between commands. */
  private readonly askedBytes: Float64Array;
  private heldBytesTotal = 0;
  private carriedBytes = 0;

  constructor(store: Store, regionBytes: number) {
    this.store = store;
    this.regionBytes = regionBytes;
    // A tiny store could admit no call at all if it reckoned with the largest value.
    this.holdBytes = Math.min(ENTRY_BYTES_MAX, spareBytes(regionBytes));
    this.slackBytes = spareBytes(regionBytes) / 2;
    this.heldBytes = new Float64Array(store.shards.length);
    this.askedBytes = new Float64Array(store.shards.length);
  }

  /** All that is set aside, in all shards together. */
  get reservedBytes(): number {
    return this.carriedBytes + this.heldBytesTotal;
  }

  /** For a call that may write under a prefix. Its keys are not known, but their hashes spread them. */
  get prefixBytes(): number {
    return Math.min(
      Math.ceil((1.5 * CALL_BYTES_MAX) / this.store.shards.length),
      spareBytes(this.regionBytes),
    );
  }

  /**
   * Whether each shard stays under its ceiling if these keys get the largest values, up to `bytesMax`.
   * `withReserved` counts what is set aside already.
   */
  fits(keys: readonly number[], bytesMax: number, withReserved: boolean): boolean {
    return this.staysUnderCeiling(
      keys,
      bytesMax,
      (shard, askedBytes) => askedBytes + (withReserved ? this.reservedIn(shard) : 0),
    );
  }

  /**
   * Whether each shard stays under its ceiling if these keys' values are copied and leave gaps behind.
   * A shard can copy no more than it holds, so commands in flight are no reason to refuse.
   */
  fitsRewrites(keys: readonly number[]): boolean {
    return this.staysUnderCeiling(keys, Infinity, (shard, askedBytes) =>
      Math.min(askedBytes, this.store.shards[shard]!.loadBytes),
    );
  }

  carry(reservation: Reservation, bytes: number): void {
    reservation.carriedBytes += bytes;
    this.carriedBytes += bytes;
    if (this.carriedBytes > this.slackBytes) this.tight = this.anyIsTight();
  }

  /**
   * Sets aside the largest value for each key. In a shard where that is far more than the `bytesMax`
   * that the command can write in all, it sets aside `bytesMax` in one lump.
   */
  hold(reservation: Reservation, keys: readonly number[], bytesMax: number): void {
    const { askedBytes } = this;
    for (const key of keys) askedBytes[this.shardOf(key)]! += this.holdBytes;
    for (const key of keys) {
      const shard = this.shardOf(key);
      if (askedBytes[shard]! > 2 * bytesMax) {
        this.lumpsOf(reservation)[shard]! += bytesMax;
        this.addHeld(shard, bytesMax);
        askedBytes[shard] = 0;
      } else if (askedBytes[shard] !== 0) {
        this.holdKey(reservation, key, shard);
      }
    }
    this.clearAsked(keys);
  }

  /**
   * While the shards of these keys have room to spare, sets aside the largest value for each without
   * asking whether the key has that already, which costs far more. Otherwise it does nothing.
   */
  holdLoosely(reservation: Reservation, keys: readonly number[]): boolean {
    const { heldBytes, holdBytes } = this;
    if (keys.length > LOOSE_KEYS_MAX || this.carriedBytes > this.slackBytes) return false;
    // The workers write the loads, so they are read once for many commands.
    reservation.looseBytesMax ??= this.looseBytesMax();
    for (const key of keys) {
      if (heldBytes[this.shardOf(key)]! + keys.length * holdBytes > reservation.looseBytesMax)
        return false;
    }
    const lumps = this.lumpsOf(reservation);
    for (const key of keys) {
      const shard = this.shardOf(key);
      lumps[shard]! += holdBytes;
      heldBytes[shard]! += holdBytes;
    }
    this.heldBytesTotal += keys.length * holdBytes;
    return true;
  }

  release(reservation: Reservation): void {
    this.carriedBytes -= reservation.carriedBytes;
    for (const hold of reservation.holds) {
      if (--hold.reservations > 0) continue;
      this.holds.delete(hold.key);
      this.addHeld(hold.shard, -this.holdBytes);
    }
    for (const [shard, bytes] of reservation.lumpBytes?.entries() ?? [])
      this.addHeld(shard, -bytes);
    if (this.tight) this.tight = this.anyIsTight();
  }

  private looseBytesMax(): number {
    let loadBytes = 0;
    for (const shard of this.store.shards) loadBytes = Math.max(loadBytes, shard.loadBytes);
    return this.store.gauges.crowded ? 0 : (SHARD_FILL_MAX * this.regionBytes - loadBytes) / 2;
  }

  private lumpsOf(reservation: Reservation): number[] {
    reservation.lumpBytes ??= this.store.shards.map(() => 0);
    return reservation.lumpBytes;
  }

  private staysUnderCeiling(
    keys: readonly number[],
    bytesMax: number,
    growthBytes: (shard: number, askedBytes: number) => number,
  ): boolean {
    const { askedBytes, regionBytes, store } = this;
    let fits = true;
    for (const key of keys) {
      const shard = this.shardOf(key);
      askedBytes[shard]! += this.holdBytes;
      const asked = Math.min(askedBytes[shard]!, bytesMax);
      // Waiting has left room for an ordinary command, unless the shard was full to begin with.
      if (asked <= spareBytes(regionBytes) && !store.gauges.crowded) continue;
      let bytes = store.shards[shard]!.loadBytes;
      // With one shard, a rename brings in nothing from elsewhere.
      if (store.shards.length > 1) bytes += growthBytes(shard, asked);
      if (bytes > SHARD_FILL_CEILING * regionBytes) fits = false;
    }
    this.clearAsked(keys);
    return fits;
  }

  private holdKey(reservation: Reservation, key: number, shard: number): void {
    let hold = this.holds.get(key);
    if (!hold) {
      // This bounds the holds of a program that neither waits nor gives room back.
      if (this.heldBytes[shard]! >= this.regionBytes) return;
      hold = { key, shard, reservations: 0, lastReservation: undefined };
      this.holds.set(key, hold);
      this.addHeld(shard, this.holdBytes);
    }
    if (hold.lastReservation === reservation) return;
    hold.lastReservation = reservation;
    hold.reservations++;
    reservation.holds.push(hold);
  }

  private addHeld(shard: number, bytes: number): void {
    this.heldBytes[shard]! += bytes;
    this.heldBytesTotal += bytes;
    if (bytes > 0) this.tight ||= this.isTight(shard);
  }

  private anyIsTight(): boolean {
    return this.store.shards.some(({ index }) => this.isTight(index));
  }

  private isTight(shard: number): boolean {
    const bytes = this.heldBytes[shard]! + Math.max(this.carriedBytes - this.slackBytes, 0);
    if (bytes === 0) return false;
    return this.store.shards[shard]!.loadBytes + bytes > SHARD_FILL_MAX * this.regionBytes;
  }

  private reservedIn(shard: number): number {
    return this.heldBytes[shard]! + this.carriedBytes;
  }

  private shardOf(key: number): number {
    return this.store.shardOf(segmentOf(key)).index;
  }

  private clearAsked(keys: readonly number[]): void {
    for (const key of keys) this.askedBytes[this.shardOf(key)] = 0;
  }
}
