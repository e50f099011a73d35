// A watch leaves nothing in the store. It yields a mark, `[slot, offset, present]`, which the caller
// later hands to any leader along with the key.

import type { AccessSet, Reader } from '@psmr/core';
import { type Declaration, declareKey } from '../machine/declaration.js';
import { Key } from '../memory/key.js';
import type { Store } from '../store.js';
import { malformed } from '../wire.js';
import { reportOnKey } from './key-step.js';

const key = new Key();

/** It counts as a write, because only a logged command has a position of its own. */
export const watch: Declaration = reportOnKey('watch', 'write', (found, reply, position) => {
  reply.arrayHeader(3);
  reply.uint(position.slot);
  reply.uint(position.offset);
  reply.boolean(found !== undefined);
});

export function declareWatches(input: Reader, access: AccessSet): void {
  for (let left = input.arrayLength(); left > 0; left--) {
    if (input.arrayLength() !== 2) throw malformed('a watch must be a key and its mark');
    declareKey(input, access, false);
    if (input.arrayLength() !== 3) throw malformed('a mark must be what watch returned');
    input.uint();
    input.uint();
    // What is known of an absent key is shared with other keys, whose deletes must not run beside.
    if (!input.boolean()) access.readAll();
  }
}

/** Stops at the first key that has changed. */
export function watchesHold(input: Reader, store: Store): boolean {
  for (let left = input.arrayLength(); left > 0; left--) {
    input.arrayLength();
    const present = store.peek(key.read(input)) !== undefined;
    input.arrayLength();
    const slot = input.uint();
    const offset = input.uint();
    if (present !== input.boolean() || store.mayBeWrittenAfter(key, slot, offset)) return false;
  }
  return true;
}
