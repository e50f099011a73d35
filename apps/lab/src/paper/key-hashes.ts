import { type AccessSet, hashBytes, memoryOf } from '@psmr/core';

/** The real hashes of `count` different keys, so that any conflict among them is a false one. */
export function keyHashes(count: number, seed: number): Int32Array {
  const key = Buffer.alloc(64);
  const { view } = memoryOf(key);
  const prefixBytes = key.write(`key:${seed}:`);
  const hashes = new Int32Array(count);
  for (let i = 0; i < count; i++) {
    hashes[i] = hashBytes(view, 0, prefixBytes + key.write(`${i}`, prefixBytes, 'latin1'));
  }
  return hashes;
}

/** Makes `access` write `count` keys, starting at `hashes[start]`. */
export function writing(
  access: AccessSet,
  hashes: Int32Array,
  start: number,
  count: number,
): AccessSet {
  access.clear();
  for (let i = start; i < start + count; i++) access.addHash(hashes[i]!, true);
  return access;
}
