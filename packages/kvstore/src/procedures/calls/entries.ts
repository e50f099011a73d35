import { Reader, Writer } from '@psmr/core';
import { writeEnds } from '../../codec/ranges.js';
import type { Bytes } from '../../codec/types.js';
import type { Cursor } from '../../keyspace.js';
import type { Span } from '../../memory/key.js';
import { KeyRange } from '../../order/key-range.js';
import { textOf } from '../text.js';
import { type CallKeys, idOf, type KeyId } from './call-keys.js';

/** Walks a range as one call sees it: the keys of the store, merged with those that the call has changed. */
export class CallEntries {
  id: KeyId = '';
  /** Undefined if the key has expired or been deleted. It is on loan until the next step. */
  value: Span | Bytes | undefined;
  private readonly keys: CallKeys;
  private readonly cursor: Cursor;
  private readonly reverse: boolean;
  /** With the next one last. */
  private readonly changed: KeyId[];
  /** The key at the cursor, if it has not been given yet. */
  private stored: KeyId | undefined;
  private cursorEnded = false;

  constructor(keys: CallKeys, from: Uint8Array, to: Uint8Array | undefined, reverse: boolean) {
    const ends = new Writer(32);
    writeEnds(ends, { from, to });
    this.keys = keys;
    this.reverse = reverse;
    this.cursor = keys.keys.cursor(new KeyRange(new Reader().focus(ends, 0, ends.length)), reverse);
    this.changed = keys.changedIn(idOf(from), to && idOf(to));
    if (!reverse) this.changed.reverse();
  }

  /** Returns false at the end. */
  step(): boolean {
    const { cursor, changed } = this;
    if (this.stored === undefined && !this.cursorEnded) {
      this.cursorEnded = !cursor.step();
      if (!this.cursorEnded) this.stored = textOf(cursor.key, 'latin1');
    }
    const { stored } = this;
    const own = changed.at(-1);
    const ownFirst = own !== undefined && (stored === undefined || own < stored !== this.reverse);
    const id = ownFirst ? own : stored;
    if (id === undefined) return false;
    if (id === own) changed.pop();
    if (id === stored) this.stored = undefined;
    const state = this.keys.known(id);
    this.id = id;
    this.value = state ? state.value : cursor.get()?.value;
    return true;
  }
}
