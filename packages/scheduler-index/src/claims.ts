import { type AccessSet, limits, type PrefixClaims } from '@psmr/core';

// A claim is what one command asks of one bucket: the bucket's number, then two bits for the mode.
// Reads share a bucket with reads, and intents with intents; `PrefixClaims` says what an intent is for.
export const READ = 1;
export const INTENT = 2;
export const WRITE = 3;

/** Every command reads this bucket and a barrier writes it, so barriers need no other code. */
const GATE_BUCKET = 0;

const claimOn = (bucket: number, mode: number): number => (bucket << 2) | mode;
export const bucketOf = (claim: number): number => claim >> 2;
export const modeOf = (claim: number): number => claim & 3;
export const BARRIER_CLAIM: number = (GATE_BUCKET << 2) | WRITE;

/** The claims of one command, one for each bucket, so that it never queues behind itself. */
export class Claims {
  readonly list = new Int32Array(1 + limits.keysPerCommandMax);
  count = 0;
  /** A hash table whose cells hold indexes into `list`. Each call uses only as many as it needs. */
  private readonly cells = new Uint16Array(2 * limits.keysPerCommandMax);
  private mask = 0;
  private readonly buckets: number;

  constructor(buckets: number) {
    this.buckets = buckets;
  }

  gather(access: AccessSet, prefixes: PrefixClaims | undefined): void {
    const barrier = access.barrier || prefixes?.barrier === true;
    this.list[0] = barrier ? BARRIER_CLAIM : claimOn(GATE_BUCKET, READ);
    this.count = 1;
    if (barrier) return;
    const claims = access.count + (prefixes?.count ?? 0);
    this.mask = (2 << (32 - Math.clz32(Math.max(claims - 1, 0)))) - 1;
    for (let i = 0; i <= this.mask; i++) this.cells[i] = 0;
    for (let key = 0; key < access.count; key++) {
      this.add(access.hashes[key]!, access.writes[key] ? WRITE : READ);
    }
    if (!prefixes) return;
    for (let i = 0; i < prefixes.count; i++) this.add(prefixes.hashes[i]!, prefixes.modes[i]!);
  }

  private add(hash: number, mode: number): void {
    const { list, cells, mask } = this;
    const bucket = 1 + ((hash & 0x7fff_ffff) % this.buckets);
    let probe = bucket & mask;
    while (cells[probe] !== 0 && bucketOf(list[cells[probe]!]!) !== bucket) {
      probe = (probe + 1) & mask;
    }
    if (cells[probe] === 0) {
      cells[probe] = this.count;
      list[this.count++] = claimOn(bucket, mode);
    } else {
      list[cells[probe]!]! |= mode;
    }
  }
}
