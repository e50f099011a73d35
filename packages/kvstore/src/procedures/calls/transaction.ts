import { isUint8Array } from 'node:util/types';
import { InputError, PsmrError } from '@psmr/core';
import { checkFields } from '../../codec/fields.js';
import { endsOf } from '../../codec/ranges.js';
import type { Bytes, Range } from '../../codec/types.js';
import { NEVER } from '../../memory/checksum.js';
import type { Span } from '../../memory/key.js';
import { checkRange, ENTRY_OVERHEAD_BYTES, storeLimits } from '../../wire.js';
import { BYTE } from '../fuel/meter.js';
import type { Realm, Surroundings } from '../realm/realm.js';
import { quote, textOf } from '../text.js';
import type { RangeTx, TxRangeOptions } from '../types.js';
import { bytesOf, type CallKeys, idOf, isAscii, type KeyState } from './call-keys.js';
import { CallEntries } from './entries.js';
import { randomAt } from './random.js';

/** Prices in fuel. */
const USE = 64;
const LOOK_UP = 1000;
const RANGE = 3000;

type Entry = { key: Bytes; value: Bytes };

/** The `tx` of one call: it checks what the procedure asks for, and makes it pay. */
export class Transaction implements Surroundings {
  /** The size of the values that the call has put, and not replaced or deleted. */
  private putBytes = 0;
  /** The store has failed beneath the procedure, which may have caught that. */
  fault: PsmrError | undefined = undefined;
  private readonly keys: CallKeys;
  private readonly realm: Realm;
  private changedKeys = 0;
  private changedKeyBytes = 0;
  private nextRandom: (() => number) | undefined = undefined;

  constructor(keys: CallKeys, realm: Realm) {
    this.keys = keys;
    this.realm = realm;
  }

  /** With the keys that it has changed and that the leader could not count. */
  get writtenBytes(): number {
    const unseenBytes = this.changedKeyBytes + this.changedKeys * ENTRY_OVERHEAD_BYTES;
    return this.putBytes + (this.keys.hasPrefixes ? unseenBytes : 0);
  }

  /** The first release had no `range`. */
  open(withRange: boolean): RangeTx {
    const tx: Partial<RangeTx> = {
      get: (name: Bytes) => this.get(name),
      getString: (name: Bytes) => this.getString(name),
      put: (name: Bytes, content: Bytes, options?: unknown) => this.put(name, content, options),
      delete: (name: Bytes) => this.delete(name),
      now: () => this.now(),
      random: () => this.random(),
    };
    if (withRange) tx.range = ((range, options) => this.range(range, options)) as RangeTx['range'];
    return tx as RangeTx;
  }

  close(): void {
    this.realm.surroundings = undefined;
  }

  now(): number {
    this.checkOpen();
    return this.keys.keys.position.timeMs;
  }

  random(): number {
    this.checkOpen();
    this.nextRandom ??= randomAt(this.keys.keys.position);
    return this.nextRandom();
  }

  private get(name: Bytes): Uint8Array | undefined {
    const { value } = this.state(name, false);
    return value === undefined ? undefined : this.copyOf(value);
  }

  private getString(name: Bytes): string | undefined {
    const { value } = this.state(name, false);
    return value === undefined ? undefined : this.stringOf(value);
  }

  private put(name: Bytes, content: Bytes, options: unknown): void {
    const state = this.state(name, true);
    const { valueBytesMax, callWriteBytesMax } = storeLimits;
    this.checkType('a value', content);
    const ttlMs = options === undefined ? undefined : this.ttlOf(options);
    const isText = typeof content === 'string';
    this.realm.meter.charge(
      isText ? this.realm.meter.touch(content).length : BYTE * content.length,
    );
    const bytes = isText && isAscii(content) ? content.length : Buffer.byteLength(content);
    if (bytes > valueBytesMax) {
      throw this.realm.violate('TOO_LARGE', `a value has over ${valueBytesMax} bytes; split it`);
    }
    if (this.putBytes - state.putBytes + bytes > callWriteBytesMax) {
      const message = `a call may write at most ${callWriteBytesMax} bytes; split it`;
      throw this.realm.violate('TOO_LARGE', message);
    }
    this.change(state, isText ? content : new Uint8Array(content), bytes);
    state.deadlineMs = ttlMs === undefined ? NEVER : Math.ceil(this.now()) + ttlMs;
  }

  private delete(name: Bytes): boolean {
    const state = this.state(name, true);
    const present = state.value !== undefined;
    this.change(state, undefined, 0);
    return present;
  }

  private range(range: Range, options: TxRangeOptions & { bytes?: boolean } = {}): Iterable<Entry> {
    const { keys, realm } = this;
    this.checkOpen();
    const { from, to, limit, reverse, bytes } = this.checkedRange(range, options);
    realm.meter.charge(RANGE + 16 * keys.count + BYTE * (from.length + (to?.length ?? 0)));
    if (!keys.covers(idOf(from), to && idOf(to))) {
      const message = `the range from ${shown(from)} is not within a declared prefix; list one under readPrefix or writePrefix in keys()`;
      throw realm.violate('UNDECLARED_KEY', message);
    }
    // An empty range may lie at the very end of the prefix, and share less than it.
    let left = to && Buffer.compare(from, to) === 0 ? 0 : limit;
    const entries =
      left > 0 ? this.inStore(() => new CallEntries(keys, from, to, reverse)) : undefined;
    const next = (): IteratorResult<Entry> => {
      this.checkOpen();
      while (entries && left > 0 && this.inStore(() => entries.step())) {
        const { id, value } = entries;
        realm.meter.charge(LOOK_UP + BYTE * id.length);
        if (value === undefined) continue;
        left--;
        const key = !bytes && isAscii(id) ? id : Buffer.from(id, 'latin1');
        const entry = bytes
          ? { key: this.copyOf(key), value: this.copyOf(value) }
          : { key: key.toString(), value: this.stringOf(value) };
        return { done: false, value: entry };
      }
      return { done: true, value: undefined };
    };
    const iterator = { next, [Symbol.iterator]: () => iterator };
    return iterator;
  }

  private checkedRange(range: Range, options: TxRangeOptions & { bytes?: boolean }) {
    try {
      if (typeof range !== 'object' || !range)
        throw new InputError('MALFORMED', 'a range is { prefix } or { from, to }');
      checkFields('a range', range, ['prefix', 'from', 'to']);
      checkFields('the options of range', Object(options), ['limit', 'reverse', 'bytes']);
      const own = (end: unknown): Bytes =>
        isUint8Array(end) ? new Uint8Array(end) : (end as Bytes);
      const ends = endsOf({
        prefix: own(range.prefix),
        from: own(range.from),
        to: own(range.to),
      } as unknown as Range);
      const { limit = Infinity, reverse, bytes } = Object(options) as typeof options;
      if (limit !== Infinity) checkRange('limit', limit, 0, Number.MAX_SAFE_INTEGER);
      return { ...ends, limit, reverse: Boolean(reverse), bytes: Boolean(bytes) };
    } catch (error) {
      throw error instanceof InputError ? this.realm.violate(error.code, error.message) : error;
    }
  }

  private copyOf(value: Span | Bytes): Uint8Array {
    const bytes = bytesOf(value);
    this.realm.meter.charge(LOOK_UP + BYTE * bytes.length);
    return new this.realm.Bytes(bytes);
  }

  private stringOf(value: Span | Bytes): string {
    const { meter } = this.realm;
    if (typeof value !== 'string' && 'view' in value) {
      meter.charge(USE + BYTE * (value.end - value.at));
      return textOf(value);
    }
    meter.charge(BYTE * value.length);
    // A lone surrogate must read back now as it will once it is stored.
    return typeof value === 'string' && isAscii(value)
      ? value
      : Buffer.from(bytesOf(value)).toString();
  }

  private change(state: KeyState, value: Bytes | undefined, bytes: number): void {
    if (!state.changed) {
      this.changedKeyBytes += state.id.length;
      if (
        ++this.changedKeys > storeLimits.callChangesMax ||
        this.changedKeyBytes > storeLimits.callKeyBytesMax
      ) {
        const message = `a call may change at most ${storeLimits.callChangesMax} keys, of ${storeLimits.callKeyBytesMax} bytes in all; split it`;
        throw this.realm.violate('TOO_LARGE', message);
      }
    }
    this.putBytes += bytes - state.putBytes;
    state.putBytes = bytes;
    state.value = value;
    state.changed = true;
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
    const { keys, realm } = this;
    this.checkOpen();
    this.checkType('a key', name);
    realm.meter.charge(USE + name.length);
    const id = idOf(name);
    const state = keys.known(id);
    if (state && (state.writable || !write)) return state;
    realm.meter.charge(LOOK_UP + BYTE * id.length);
    const found = this.inStore(() => keys.find(id, write));
    if (found && id.length <= storeLimits.keyBytesMax) return found;
    if (found)
      throw realm.violate(
        'TOO_LARGE',
        `a key has over ${storeLimits.keyBytesMax} bytes; shorten it`,
      );
    throw this.inStore(() => keys.find(id, false))
      ? realm.violate(
          'READ_ONLY_KEY',
          `the key ${shown(name)} is declared for reading; list it under write in keys()`,
        )
      : realm.violate(
          'UNDECLARED_KEY',
          `the key ${shown(name)} is not declared; return it from keys()`,
        );
  }

  private inStore<Value>(task: () => Value): Value {
    this.realm.meter.probeStack();
    try {
      return task();
    } catch (error) {
      if (error instanceof PsmrError) this.fault ??= error;
      throw error;
    }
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

function shown(name: Bytes): string {
  return quote(Buffer.from(bytesOf(name)).toString());
}
