import type { Cursor, Keyspace } from '../keyspace.js';
import type { Found } from '../memory/entries.js';
import { Key } from '../memory/key.js';
import { compareKeys } from './key-bits.js';

type Changes = Pick<Keyspace, 'get' | 'peek'> & { spend(steps: number): void };

/** Walks a range as a draft sees it: the keys beneath the draft, merged with those that it has changed. */
export class DraftCursor implements Cursor {
  key = new Key();
  private readonly draft: Changes;
  private readonly base: Cursor;
  private readonly direction: number;
  /** With the next one last. */
  private readonly changed: Key[];
  private baseHasKey = true;
  /** The base's key has been given, or there is none yet. */
  private baseUsed = true;

  /** `changed` are the keys of the range that the draft has put or deleted. */
  constructor(draft: Changes, base: Cursor, changed: Key[], reverse: boolean) {
    this.draft = draft;
    this.base = base;
    this.direction = reverse ? -1 : 1;
    this.changed = changed.sort((a, b) => this.direction * compareKeys(b, a));
  }

  step(): boolean {
    const { base, changed } = this;
    this.draft.spend(1);
    if (this.baseUsed && this.baseHasKey) this.baseHasKey = base.step();
    const next = changed.at(-1);
    if (!next && !this.baseHasKey) return false;
    let order = next ? 1 : -1;
    if (next && this.baseHasKey) order = this.direction * compareKeys(base.key, next);
    this.baseUsed = order <= 0;
    this.key = order < 0 ? base.key : changed.pop()!;
    return true;
  }

  peek(): Found | undefined {
    return this.key === this.base.key ? this.base.peek() : this.draft.peek(this.key);
  }

  get(): Found | undefined {
    return this.key === this.base.key ? this.base.get() : this.draft.get(this.key);
  }
}
