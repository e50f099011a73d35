import type { LogPosition } from '@psmr/core';
import type { Found } from './memory/entries.js';
import type { Key, Span } from './memory/key.js';
import type { KeyRange } from './order/key-range.js';

/** A place among the keys of a range. It starts before the first, and lasts until the keyspace is written. */
export interface Cursor {
  /** The key at this place, which may have expired or been deleted. Its bytes outlast the next step. */
  readonly key: Key;
  /** Moves to the next key, or returns false at the end. */
  step(): boolean;
  /** What `get` and `peek` of the keyspace give for `key`. */
  get(): Found | undefined;
  peek(): Found | undefined;
}

/**
 * The keys as one command sees them. An expired key is absent. A command may use only the keys that
 * it declared, and is written once whether it runs on the store itself or on a `Draft` of it.
 */
export interface Keyspace {
  readonly position: LogPosition;
  /** Reads the whole value, and throws `STATE_DAMAGED` if it does not match its checksum. */
  get(key: Key): Found | undefined;
  /** Like `get`, in constant time, for a caller that will not look at the bytes of the value. */
  peek(key: Key): Found | undefined;
  /** `deadlineMs` is a log time or `NEVER`. `value` may be what `get` has just returned. */
  put(key: Key, value: Span, deadlineMs: number): void;
  /** Returns whether the key was present. */
  delete(key: Key): boolean;
  /** For a command that has claimed the range's prefix. */
  cursor(range: KeyRange, reverse: boolean): Cursor;
}
