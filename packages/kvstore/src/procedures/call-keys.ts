import { isUint8Array } from 'node:util/types';
import { Reader, Writer } from '@psmr/core';
import type { Bytes } from '../codec/types.js';
import type { Keyspace } from '../keyspace.js';
import { NEVER } from '../memory/checksum.js';
import { Key, type Span } from '../memory/key.js';
import { storeLimits } from '../wire.js';
import { randomAt } from './random.js';
import type { Realm, Surroundings } from './realm.js';
import { quote, textOf } from './text.js';
import type { Tx } from './types.js';

/** One declared key. */
interface KeyState {
  readonly key: Span;
  writable: boolean;
  /** A span is the stored value, which stays put because the call holds the key. */
  value: Span | Bytes | undefined;
  deadlineMs: number;
  changed: boolean;
  /** The size of the value if the call put it, or else 0. */
  putBytes: number;
}

const NOT_ASCII = /[\u0080-\uffff]/;
// A thread runs one call at a time, so these serve them all.
const key = new Key();
const value = new Reader();
const encoded = new Writer();

/**
 * The keys of one call. They are all looked up before the procedure starts and written after it has
 * returned, so that a stack overflow in it can never strike while a lock of the store is held.
 */
export class CallKeys implements Surroundings {
  /** The size of the values that the call has put, and not replaced or deleted. */
  putBytes = 0;
  private readonly keys: Keyspace;
  private readonly realm: Realm;
  /** By the key's bytes, read as Latin-1. */
  private readonly states = new Map<string, KeyState>();
  private nextRandom: (() => number) | undefined = undefined;

  constructor(keys: Keyspace, realm: Realm) {
    this.keys = keys;
    this.realm = realm;
  }

  /** Takes in an array of keys. A key that comes twice keeps its last right. */
  declare(input: Reader, writable: boolean): void {
    for (let left = input.arrayLength(); left > 0; left--) {
      const found = this.keys.get(key.read(input));
      const value = found && spanOf(found.value);
      this.states.set(textOf(key, 'latin1'), {
        key: spanOf(key),
        writable,
        value,
        deadlineMs: NEVER,
        changed: false,
        putBytes: 0,
      });
    }
  }

  /** Keeps just these keys, and says whether all of them had been declared with enough right. */
  narrow(read: readonly Bytes[], write: readonly Bytes[]): boolean {
    const written = new Set(write.map(idOf));
    const wanted = new Set([...read.map(idOf), ...written]);
    for (const [id, state] of this.states) {
      if (!wanted.has(id) || (written.has(id) && !state.writable)) this.states.delete(id);
      state.writable = written.has(id);
    }
    return this.states.size === wanted.size;
  }

  open(): Tx {
    return {
      get: (name) => this.get(name),
      getString: (name) => this.getString(name),
      put: (name, content, options) => this.put(name, content, options),
      delete: (name) => this.delete(name),
      now: () => this.now(),
      random: () => this.random(),
    };
  }

  close(): void {
    this.realm.surroundings = undefined;
  }

  commit(): void {
    for (const state of this.states.values()) {
      if (!state.changed) continue;
      key.focus(state.key, state.key.at, state.key.end);
      if (state.value === undefined) {
        this.keys.delete(key);
        continue;
      }
      encoded.bin(state.value as Bytes);
      value.focus(encoded, 0, encoded.length).binInto(value);
      try {
        this.keys.put(key, value, state.deadlineMs);
      } finally {
        // Other stores of this thread go on using it after this one has failed.
        encoded.reset();
      }
    }
  }

  now(): number {
    this.checkOpen();
    return this.keys.position.timeMs;
  }

  random(): number {
    this.checkOpen();
    this.nextRandom ??= randomAt(this.keys.position);
    return this.nextRandom();
  }

  private get(name: Bytes): Uint8Array | undefined {
    const { value } = this.state(name, false);
    return value === undefined ? undefined : new this.realm.globals.Uint8Array(bytesOf(value));
  }

  private getString(name: Bytes): string | undefined {
    const { value } = this.state(name, false);
    if (value === undefined) return undefined;
    if (typeof value !== 'string' && 'view' in value) return textOf(value);
    // A lone surrogate must read back now as it will once it is stored.
    if (typeof value === 'string' && !NOT_ASCII.test(value)) return value;
    return Buffer.from(bytesOf(value)).toString();
  }

  private put(name: Bytes, content: Bytes, options: unknown): void {
    const state = this.state(name, true);
    const { valueBytesMax, callWriteBytesMax } = storeLimits;
    this.checkType('a value', content);
    const ttlMs = options === undefined ? undefined : this.ttlOf(options);
    const bytes = Buffer.byteLength(content);
    if (bytes > valueBytesMax) {
      throw this.realm.violate('TOO_LARGE', `a value has over ${valueBytesMax} bytes; split it`);
    }
    if (this.putBytes - state.putBytes + bytes > callWriteBytesMax) {
      const message = `a call may write at most ${callWriteBytesMax} bytes; split it`;
      throw this.realm.violate('TOO_LARGE', message);
    }
    this.weigh(state, bytes);
    state.value = typeof content === 'string' ? content : new Uint8Array(content);
    state.deadlineMs = ttlMs === undefined ? NEVER : Math.ceil(this.now()) + ttlMs;
    state.changed = true;
  }

  private delete(name: Bytes): boolean {
    const state = this.state(name, true);
    const present = state.value !== undefined;
    this.weigh(state, 0);
    state.value = undefined;
    state.changed = true;
    return present;
  }

  private weigh(state: KeyState, bytes: number): void {
    this.putBytes += bytes - state.putBytes;
    state.putBytes = bytes;
  }

  /** A misspelt option would otherwise quietly make a key that never expires. */
  private ttlOf(options: unknown): number | undefined {
    const isObject = typeof options === 'object' && options !== null;
    if (!isObject || Object.keys(options).some((field) => field !== 'ttlMs')) {
      throw this.realm.violate('MALFORMED', 'the options of put must be { ttlMs }');
    }
    const { ttlMs } = options as { ttlMs?: number };
    const { ttlMsMax } = storeLimits;
    if (ttlMs === undefined || (Number.isInteger(ttlMs) && ttlMs >= 1 && ttlMs <= ttlMsMax)) {
      return ttlMs;
    }
    throw this.realm.violate('MALFORMED', `ttlMs must be a whole number from 1 to ${ttlMsMax}`);
  }

  private state(name: Bytes, write: boolean): KeyState {
    this.checkOpen();
    this.checkType('a key', name);
    const state = this.states.get(idOf(name));
    if (state && (state.writable || !write)) return state;
    const shown = quote(Buffer.from(bytesOf(name)).toString());
    throw state
      ? this.realm.violate(
          'READ_ONLY_KEY',
          `the key ${shown} is declared for reading; list it under write in keys()`,
        )
      : this.realm.violate(
          'UNDECLARED_KEY',
          `the key ${shown} is not declared; return it from keys()`,
        );
  }

  private checkOpen(): void {
    if (this.realm.surroundings === this) return;
    throw this.realm.violate(
      'TX_CLOSED',
      'a tx was used after its call had returned; do not keep it',
    );
  }

  private checkType(what: string, content: unknown): void {
    if (typeof content === 'string' || isUint8Array(content)) return;
    const message = `${what} must be a string or a Uint8Array, not ${typeof content}`;
    throw this.realm.violate('MALFORMED', message);
  }
}

function spanOf({ bytes, view, at, end }: Span): Span {
  return { bytes, view, at, end };
}

function bytesOf(value: Span | Bytes): Uint8Array {
  if (typeof value === 'string') return Buffer.from(value);
  return 'view' in value ? value.bytes.subarray(value.at, value.end) : value;
}

function idOf(name: Bytes): string {
  if (typeof name === 'string' && !NOT_ASCII.test(name)) return name;
  return Buffer.from(bytesOf(name)).toString('latin1');
}
