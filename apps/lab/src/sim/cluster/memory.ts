import type { KvStore } from '@psmr/kvstore';

/** The part of what a store shares with its workers that holds the entries. */
interface SharedStore {
  readonly layout: { readonly regions: readonly { readonly arena: SharedArrayBuffer }[] };
}

/**
 * Flips a bit in the last byte of a value, and says whether the value was found. Freed copies look
 * like the live one, so each copy is changed. Give a value that nothing else resembles.
 */
export function flipBitOf(store: KvStore, value: Uint8Array): boolean {
  const { regions } = (store.share().data as SharedStore).layout;
  let found = false;
  for (const arena of new Set(regions.map((region) => region.arena))) {
    const memory = Buffer.from(arena);
    for (let at = memory.indexOf(value); at >= 0; at = memory.indexOf(value, at + value.length)) {
      memory[at + value.length - 1]! ^= 1;
      found = true;
    }
  }
  return found;
}
