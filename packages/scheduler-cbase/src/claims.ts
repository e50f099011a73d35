import { type AccessSet, limits, PrefixClaims } from '@psmr/core';

// How a hash is claimed. Two claims conflict if `|` of their modes is WRITE; see `PrefixClaims`.
const READ = 1;
export const WRITE = 3;

/** All that one command claims, as one list: its keys, and then what prefixes add. */
export class Claims {
  readonly hashes = new Int32Array(limits.keysPerCommandMax);
  readonly modes = new Uint8Array(limits.keysPerCommandMax);
  count = 0;
  /** How many of the claims, from the first, are on keys. */
  keys = 0;
  barrier = false;
  private readonly prefixes = new PrefixClaims();

  /** `idle` says that the scheduler has nothing pending. */
  gather(access: AccessSet, idle: boolean): void {
    const { hashes, modes, prefixes } = this;
    for (let key = 0; key < access.count; key++) {
      hashes[key] = access.hashes[key]!;
      modes[key] = access.writes[key] ? WRITE : READ;
    }
    this.count = this.keys = access.count;
    this.barrier = access.barrier;
    if (!prefixes.appliesTo(access)) return;
    prefixes.gather(access, idle);
    this.barrier = prefixes.barrier;
    for (let i = 0; i < prefixes.count; i++) {
      hashes[this.count] = prefixes.hashes[i]!;
      modes[this.count++] = prefixes.modes[i]!;
    }
  }

  /** Call it once the command has been inserted. */
  commit(): void {
    this.prefixes.commit();
  }
}
