import { InputError, type LogPosition, limits, Reader, Writer } from '@psmr/core';
import type { Cursor, Keyspace } from './keyspace.js';
import { NEVER } from './memory/checksum.js';
import { Found } from './memory/entries.js';
import { holdsAt, Key, type Span, scatter } from './memory/key.js';
import { DraftCursor } from './order/draft-cursor.js';
import type { KeyRange } from './order/key-range.js';
import type { Store } from './store.js';

const CELL_BITS = 10;
/** A command names no more keys than `keysPerCommandMax`, so only ranges can bring it near these. */
const CHANGES_MAX = 4 * limits.keysPerCommandMax;
const CONTENT_BYTES_MAX = 4 * limits.commandBytesMax;
const STEPS_MAX = 1_000_000;

/** The last thing done to one key. The key and the value are ranges of the draft's `content`. */
class Change {
  tag = 0;
  keyStart = 0;
  keyEnd = 0;
  valueStart = 0;
  valueEnd = 0;
  deadlineMs = NEVER;
  deleted = false;
  everPut = false;
  nextInCell: Change | undefined = undefined;
}

/**
 * Holds writes back from the store until `commit`, while showing them to later reads. To roll back,
 * do not commit. It holds one change for each key, and a command's keys are bounded.
 */
export class Draft implements Keyspace {
  private readonly base: Store;
  private readonly secret: number;
  private readonly content = new Writer();
  private readonly cells = new Array<Change | undefined>(1 << CELL_BITS).fill(undefined);
  /** The first `count` are in use; the rest wait to be used again. */
  private readonly changes: Change[] = [];
  private count = 0;
  /** How many keys and changes the cursors have looked at. */
  private steps = 0;
  private readonly found = new Found();
  private readonly key = new Key();
  private readonly value = new Reader();

  constructor(base: Store, secret: number) {
    this.base = base;
    this.secret = secret;
  }

  get position(): LogPosition {
    return this.base.position;
  }

  /** Forgets every change. */
  begin(): void {
    for (let i = 0; i < this.count; i++) {
      this.cells[this.cellOf(this.changes[i]!.tag)] = undefined;
    }
    this.count = 0;
    this.steps = 0;
    this.content.reset();
  }

  commit(): void {
    const { base, content, key, value } = this;
    for (let i = 0; i < this.count; i++) {
      const change = this.changes[i]!;
      key.focus(content, change.keyStart, change.keyEnd);
      value.focus(content, change.valueStart, change.valueEnd);
      if (change.deleted) base.delete(key);
      else base.put(key, value, change.deadlineMs);
      if (change.deleted && change.everPut) base.leaveTrace(key);
    }
  }

  get(key: Key): Found | undefined {
    const change = this.find(key);
    if (!change) return this.base.get(key);
    const { found, position } = this;
    if (change.deleted) return undefined;
    if (change.deadlineMs !== NEVER && change.deadlineMs <= position.timeMs) return undefined;
    found.value.focus(this.content, change.valueStart, change.valueEnd);
    found.deadlineMs = change.deadlineMs;
    found.slot = position.slot;
    found.offset = position.offset;
    return found;
  }

  peek(key: Key): Found | undefined {
    return this.find(key) ? this.get(key) : this.base.peek(key);
  }

  put(key: Key, value: Span, deadlineMs: number): void {
    const change = this.find(key) ?? this.add(key);
    change.deleted = false;
    change.everPut = true;
    change.deadlineMs = deadlineMs;
    change.valueStart = this.content.length;
    this.content.rawFrom(value, value.at, value.end);
    change.valueEnd = this.content.length;
  }

  delete(key: Key): boolean {
    const present = this.peek(key) !== undefined;
    (this.find(key) ?? this.add(key)).deleted = true;
    return present;
  }

  cursor(range: KeyRange, reverse: boolean): Cursor {
    const changed: Key[] = [];
    this.spend(this.count);
    for (const { keyStart, keyEnd } of this.changes.slice(0, this.count)) {
      const key = this.value.focus(this.content, keyStart, keyEnd);
      if (range.has(key)) changed.push(new Key().focus(key, keyStart, keyEnd));
    }
    return new DraftCursor(this, this.base.cursor(range, reverse), changed, reverse);
  }

  spend(steps: number): void {
    this.steps += steps;
    if (this.steps <= STEPS_MAX) return;
    throw new InputError(
      'TOO_LARGE',
      `a transaction's ranges may look at ${STEPS_MAX} keys in all; split it`,
    );
  }

  /** Call it after changing keys that the command does not name. */
  checkSize(): void {
    if (this.count <= CHANGES_MAX && this.content.length <= CONTENT_BYTES_MAX) return;
    throw new InputError(
      'TOO_LARGE',
      `a transaction may change at most ${CHANGES_MAX} keys, or 32 MiB; split it`,
    );
  }

  private cellOf(tag: number): number {
    return scatter(tag, this.secret) >>> (32 - CELL_BITS);
  }

  private find(key: Key): Change | undefined {
    for (let change = this.cells[this.cellOf(key.tag)]; change; change = change.nextInCell) {
      if (change.tag !== key.tag || change.keyEnd - change.keyStart !== key.end - key.at) continue;
      if (holdsAt(this.content.view, change.keyStart, key)) return change;
    }
    return undefined;
  }

  private add(key: Key): Change {
    if (this.count === this.changes.length) this.changes.push(new Change());
    const change = this.changes[this.count++]!;
    const cell = this.cellOf(key.tag);
    change.tag = key.tag;
    change.everPut = false;
    change.keyStart = this.content.length;
    this.content.rawFrom(key, key.at, key.end);
    change.keyEnd = this.content.length;
    change.nextInCell = this.cells[cell];
    this.cells[cell] = change;
    return change;
  }
}
