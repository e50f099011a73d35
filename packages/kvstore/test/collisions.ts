import { memoryOf } from '@psmr/core';
import { Key } from '../dist/memory/key.js';

const key = new Key();

export function placeOf(text) {
  const bytes = Buffer.from(text);
  key.focus(memoryOf(bytes), 0, bytes.length);
  return { segment: key.segment, tag: key.tag };
}

/** Keys that all fall in one hash table and one deadline queue, which makes those large. */
export function keysOfOneSegment(count) {
  const memory = memoryOf(Buffer.from('s:aaaaaa'));
  const keys = [];
  for (let n = 0; keys.length < count; n++) {
    for (let i = 0; i < 6; i++) memory.bytes[2 + i] = 97 + ((n >> (4 * i)) & 15);
    if (key.focus(memory, 0, 8).segment === 0) keys.push(String(memory.bytes));
  }
  return keys;
}

/** Two keys with the same segment and the same tag. */
export const twins = ['twin:16198900', 'twin:17556756'];
