// Lets a scheduler that knows only hashes order prefixes too, after the intention locks of databases.
//
// It keeps the few prefix lengths that are in use. For each, the first that many bytes of a key give two
// hashes, and claims on those bring the key together with the prefix that holds it:
//
//                              first hash    second hash
//   read the prefix            read
//   write the prefix           write         write
//   write a key inside it      intent
//   read a key inside it                     read
//
// A longer prefix counts as a key inside each shorter one. Two claims on one hash go together only if
// both are reads or both are intents. So reads never wait for reads, nor keys for other keys.
//
// Pending commands have made no claims for a new length, so its first use is a barrier unless nothing is
// pending. All of this changes only timing, and costs nothing until a prefix is claimed.

import type { AccessSet } from './access-set.js';
import type { Heads } from './heads.js';
import { limits } from './limits.js';

const READ = 1;
const INTENT = 2;
const WRITE = 3;

/** Each length in use costs every key one more claim. */
const LENGTHS_MAX = 8;
/** A length is dropped when this many commands have passed without using it. */
const IDLE_COMMANDS_MAX = 65_536;
const FIRST_SEED = 1;
const SECOND_SEED = 2;
const NO_LENGTH = -1;

/** The claims that one command needs beside those on its keys. Each scheduler has one of its own. */
export class PrefixClaims {
  readonly hashes = new Int32Array(limits.keysPerCommandMax);
  /**
   * 1 for a read, 2 for an intent and 3 for a write. Two claims on one hash conflict if `|` of their modes
   * is 3, and one command's claims on a hash may be merged by `|`.
   */
  readonly modes = new Uint8Array(limits.keysPerCommandMax);
  /** Together with the command's keys, it is at most `limits.keysPerCommandMax`. */
  count = 0;
  /** The command must run alone, and its other claims do not matter. */
  barrier = false;
  /** In rising order. */
  private lengths: number[] = [];
  /** By length, the value of `commands` at its last use. */
  private readonly lastUses = new Map<number, number>();
  private commands = 0;
  /** The lengths that the command at hand would bring into use. */
  private readonly wanted: number[] = [];
  private countMax = 0;

  /** If this is false for a command, its keys say all, and neither other method need be called. */
  appliesTo(access: AccessSet): boolean {
    // What an earlier command wanted must be forgotten, or `commit` would take it for this one's.
    return this.lengths.length + this.wanted.length + access.prefixCount > 0;
  }

  /** Works out the command's claims. `idle` says that the scheduler has nothing pending. */
  gather(access: AccessSet, idle: boolean): void {
    const { keyHeads, prefixHeads } = access;
    this.commands++;
    this.noteLengths(prefixHeads, idle);
    this.count = 0;
    this.countMax = limits.keysPerCommandMax - access.count;
    const unknownKeys = keyHeads.count < access.count && this.lengths.length > 0;
    this.barrier = access.barrier || unknownKeys || this.wanted.length > 0;
    for (let i = 0; i < this.lengths.length && !this.barrier; i++) {
      const length = this.lengths[i]!;
      for (let key = 0; key < keyHeads.count; key++) {
        if (keyHeads.length(key) >= length) this.claimInside(keyHeads, key, length);
      }
    }
    for (let prefix = 0; prefix < prefixHeads.count && !this.barrier; prefix++) {
      this.claimPrefix(prefixHeads, prefix);
    }
    if (this.barrier) this.count = 0;
  }

  /** Call it once the scheduler has taken the command that was last gathered. */
  commit(): void {
    const { wanted } = this;
    if (wanted.length === 0) return;
    for (const length of wanted) this.lastUses.set(length, this.commands);
    this.lengths = this.lengths.concat(wanted.splice(0)).sort((a, b) => a - b);
  }

  /** Lengths are dropped only while nothing is pending, since a pending prefix needs later keys' claims. */
  private noteLengths(prefixes: Heads, idle: boolean): void {
    const { wanted, lastUses } = this;
    if (wanted.length > 0) wanted.length = 0;
    for (let prefix = 0; prefix < prefixes.count; prefix++) {
      const length = prefixes.length(prefix);
      if (lastUses.has(length)) lastUses.set(length, this.commands);
      else if (!wanted.includes(length) && wanted.length < LENGTHS_MAX) wanted.push(length);
    }
    if (idle) this.dropUnused();
    const room = LENGTHS_MAX - this.lengths.length;
    if (wanted.length > room) wanted.sort((a, b) => a - b).length = room;
    if (idle) this.commit();
  }

  /** Drops the lengths that have long been idle, and the least recent if the wanted ones need their room. */
  private dropUnused(): void {
    const { lastUses, commands } = this;
    while (this.lengths.length > 0) {
      let oldest = this.lengths[0]!;
      for (const length of this.lengths) {
        if (lastUses.get(length)! < lastUses.get(oldest)!) oldest = length;
      }
      const idleCommands = commands - lastUses.get(oldest)!;
      const crowded = this.lengths.length + this.wanted.length > LENGTHS_MAX;
      if (idleCommands <= (crowded ? 0 : IDLE_COMMANDS_MAX)) return;
      lastUses.delete(oldest);
      this.lengths.splice(this.lengths.indexOf(oldest), 1);
    }
  }

  /** A prefix whose length is not in use is cut to the next shorter one, and so claims more than it needs. */
  private claimPrefix(prefixes: Heads, prefix: number): void {
    let own = NO_LENGTH;
    for (const length of this.lengths) {
      if (length > prefixes.length(prefix)) break;
      if (own !== NO_LENGTH) this.claimInside(prefixes, prefix, own);
      own = length;
    }
    if (own === NO_LENGTH) {
      this.barrier = true;
      return;
    }
    const write = prefixes.isWrite(prefix);
    this.claim(prefixes.hash(prefix, own, FIRST_SEED), write ? WRITE : READ);
    if (write) this.claim(prefixes.hash(prefix, own, SECOND_SEED), WRITE);
  }

  private claimInside(heads: Heads, index: number, length: number): void {
    if (heads.isWrite(index)) this.claim(heads.hash(index, length, FIRST_SEED), INTENT);
    else this.claim(heads.hash(index, length, SECOND_SEED), READ);
  }

  private claim(hash: number, mode: number): void {
    const { hashes, modes, count } = this;
    // The keys of one command mostly begin alike.
    if (count > 0 && hashes[count - 1] === hash) modes[count - 1]! |= mode;
    else if (count === this.countMax) this.barrier = true;
    else {
      hashes[count] = hash;
      modes[this.count++] = mode;
    }
  }
}
