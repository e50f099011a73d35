import { type AccessSet, limits } from '@psmr/core';

// A claim is what one command asks of one bucket: the bucket's number, then a bit for writing.

/** Every command reads this bucket and a barrier writes it, so barriers need no other code. */
const GATE_BUCKET = 0;

const claimOn = (bucket: number, write: number): number => (bucket << 1) | write;
export const bucketOf = (claim: number): number => claim >> 1;
export const isWrite = (claim: number): boolean => (claim & 1) === 1;

/** The claims of one command, one for each bucket, so that it never queues behind itself. */
export class Claims {
  readonly list = new Int32Array(1 + limits.keysPerCommandMax);
  count = 0;
  /** A hash table whose cells hold indexes into `list`. Each call uses only as many as it needs. */
  private readonly cells = new Uint16Array(2 * limits.keysPerCommandMax);
  private readonly buckets: number;

  constructor(buckets: number) {
    this.buckets = buckets;
  }

  gather(access: AccessSet): void {
    const { list, cells } = this;
    list[0] = claimOn(GATE_BUCKET, access.barrier ? 1 : 0);
    const keys = access.barrier ? 0 : access.count;
    const mask = (2 << (32 - Math.clz32(Math.max(keys - 1, 0)))) - 1;
    for (let i = 0; i <= mask; i++) cells[i] = 0;
    let count = 1;
    for (let key = 0; key < keys; key++) {
      const bucket = 1 + ((access.hashes[key]! & 0x7fff_ffff) % this.buckets);
      let probe = bucket & mask;
      while (cells[probe] !== 0 && bucketOf(list[cells[probe]!]!) !== bucket) {
        probe = (probe + 1) & mask;
      }
      if (cells[probe] === 0) {
        cells[probe] = count;
        list[count++] = claimOn(bucket, access.writes[key]!);
      } else {
        list[cells[probe]!]! |= access.writes[key]!;
      }
    }
    this.count = count;
  }
}
