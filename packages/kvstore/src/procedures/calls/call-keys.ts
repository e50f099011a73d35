import { Reader, Writer } from '@psmr/core';
import type { Bytes } from '../../codec/types.js';
import type { Keyspace } from '../../keyspace.js';
import { NEVER } from '../../memory/checksum.js';
import { Key, type Span } from '../../memory/key.js';
import { KeyRange } from '../../order/key-range.js';
import { textOf } from '../text.js';
import type { AllClaims } from './claims.js';

/** A key's bytes, read as Latin-1. Such texts compare as the bytes do. */
export type KeyId = string;

/** One key that the call has declared or touched. */
export interface KeyState {
  readonly id: KeyId;
  writable: boolean;
  /** A span is the stored value, which stays put because the call holds the key. */
  value: Span | Bytes | undefined;
  deadlineMs: number;
  changed: boolean;
  /** The size of the value if the call put it, or else 0. */
  putBytes: number;
}

interface Prefix {
  readonly id: KeyId;
  readonly writable: boolean;
}

/** With no more keys than this, a search is quicker than a map. */
const FEW_KEYS = 8;
// A thread runs one call at a time, so these serve them all.
const key = new Key();
const value = new Reader();
const keyBytes = new Writer();
const valueBytes = new Writer();

/** What one call may touch, and its changes, which reach the store only once it has returned. */
export class CallKeys {
  readonly keys: Keyspace;
  private states: KeyState[] = [];
  private byId: Map<KeyId, KeyState> | undefined = undefined;
  private prefixes: Prefix[] = [];

  constructor(keys: Keyspace) {
    this.keys = keys;
  }

  get count(): number {
    return this.states.length;
  }

  get hasPrefixes(): boolean {
    return this.prefixes.length > 0;
  }

  /** Takes in an array of keys. A key that comes twice keeps its last right. */
  declare(input: Reader, writable: boolean): void {
    for (let left = input.arrayLength(); left > 0; left--) {
      const id = textOf(key.read(input), 'latin1');
      (this.known(id) ?? this.add(id, this.keys.get(key)?.value)).writable = writable;
    }
  }

  /** Comes after `declare`. */
  declarePrefixes(input: Reader, writable: boolean): void {
    for (let left = input.arrayLength(); left > 0; left--) {
      this.prefixes.push({ id: textOf(input.binInto(value), 'latin1'), writable });
    }
  }

  claimAllForReading(): void {
    this.prefixes.push({ id: '', writable: false });
  }

  /** Keeps just these claims, and says whether all of them had been made with enough right. */
  narrow({ read, write, readPrefix, writePrefix }: AllClaims): boolean {
    const rights = (list: readonly Bytes[], writable: boolean): Prefix[] =>
      list.map((name) => ({ id: idOf(name), writable }));
    const wanted = [...rights(read, false), ...rights(write, true)];
    const prefixes = [...rights(readPrefix, false), ...rights(writePrefix, true)];
    if (!prefixes.every(({ id, writable }) => this.inPrefix(id, writable))) return false;
    const states = wanted.map(({ id, writable }) => this.find(id, writable));
    if (states.includes(undefined)) return false;
    for (const [i, state] of states.entries()) state!.writable = wanted[i]!.writable;
    this.states = [...new Set(states as KeyState[])];
    this.byId = undefined;
    this.prefixes = prefixes;
    return true;
  }

  /** Undefined unless the call has claimed the key with this right. */
  find(id: KeyId, write: boolean): KeyState | undefined {
    const state = this.known(id);
    if (state && (state.writable || !write)) return state;
    if (!this.inPrefix(id, write)) return undefined;
    const found = state ?? this.add(id, this.keys.get(keyOf(id))?.value);
    found.writable = write;
    return found;
  }

  known(id: KeyId): KeyState | undefined {
    const { states } = this;
    if (states.length > FEW_KEYS) {
      this.byId ??= new Map(states.map((state) => [state.id, state]));
      return this.byId.get(id);
    }
    for (let i = 0; i < states.length; i++) if (states[i]!.id === id) return states[i];
    return undefined;
  }

  /** Whether one claimed prefix holds all keys from `from` up to `to`. */
  covers(from: KeyId, to: KeyId | undefined): boolean {
    return this.prefixes.some(({ id }) => {
      if (!from.startsWith(id)) return false;
      const end = KeyRange.under(Buffer.from(id, 'latin1')).to;
      return !end || (to !== undefined && to <= textOf(end, 'latin1'));
    });
  }

  /** The keys that the call has put or deleted in a range, in order. */
  changedIn(from: KeyId, to: KeyId | undefined): KeyId[] {
    const inside = ({ id, changed }: KeyState): boolean =>
      changed && id >= from && (to === undefined || id < to);
    return this.states
      .filter(inside)
      .map(({ id }) => id)
      .sort();
  }

  commit(): void {
    for (const state of this.states) {
      if (!state.changed) continue;
      if (state.value === undefined) {
        this.keys.delete(keyOf(state.id));
        continue;
      }
      valueBytes.reset();
      valueBytes.bin(state.value as Bytes);
      value.focus(valueBytes, 0, valueBytes.length).binInto(value);
      this.keys.put(keyOf(state.id), value, state.deadlineMs);
    }
    valueBytes.reset();
  }

  private inPrefix(id: KeyId, write: boolean): boolean {
    for (const prefix of this.prefixes)
      if ((prefix.writable || !write) && id.startsWith(prefix.id)) return true;
    return false;
  }

  private add(id: KeyId, stored: Span | undefined): KeyState {
    const value = stored && {
      bytes: stored.bytes,
      view: stored.view,
      at: stored.at,
      end: stored.end,
    };
    const state = { id, writable: false, value, deadlineMs: NEVER, changed: false, putBytes: 0 };
    this.states.push(state);
    this.byId?.set(id, state);
    return state;
  }
}

function keyOf(id: KeyId): Key {
  keyBytes.length = 0;
  keyBytes.claim(id.length);
  const { bytes } = keyBytes;
  for (let i = 0; i < id.length; i++) bytes[i] = id.charCodeAt(i);
  return key.focus(keyBytes, 0, id.length);
}

export function isAscii(text: string): boolean {
  if (text.length > 64) return Buffer.byteLength(text) === text.length;
  for (let i = 0; i < text.length; i++) if (text.charCodeAt(i) > 0x7f) return false;
  return true;
}

export function bytesOf(content: Span | Bytes): Uint8Array {
  if (typeof content === 'string') return Buffer.from(content);
  return 'view' in content ? content.bytes.subarray(content.at, content.end) : content;
}

export function idOf(name: Bytes): KeyId {
  if (typeof name === 'string' && isAscii(name)) return name;
  return Buffer.from(bytesOf(name)).toString('latin1');
}
