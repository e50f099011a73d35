import { Reader, Writer } from '@psmr/core';
import { damaged } from '../damage.js';
import type { Span } from '../memory/key.js';
import type { Shard } from '../memory/shard.js';
import { compareKeys, firstDifference } from './key-bits.js';
import { type Branch, segmentOf, tagOf } from './tree.js';

/**
 * Finds the key that a leaf stands for. Keys whose hashes collide have leaves that look alike, so the
 * caller says which of them it must be. They are copied under the shard's lock, since they may be in use.
 */
export class LeafKeys {
  /** The key that was last chosen, and its entry. */
  readonly key = new Reader();
  entry = 0;
  private readonly shardOf: (segment: number) => Shard;
  private readonly copies = new Writer();
  /** For each copy, its entry and where it ends. */
  private readonly entries: number[] = [];
  private readonly ends: number[] = [];
  private readonly candidate = new Reader();
  private count = 0;

  constructor(shardOf: (segment: number) => Shard) {
    this.shardOf = shardOf;
  }

  /** For a leaf that the key's own bits have led to: where the key first differs from it. */
  differenceFrom(leaf: Branch, key: Span): number {
    this.load(leaf);
    let position = 0;
    // No key in the tree is more like this one than the leaf's is.
    for (let i = 0; i < this.count; i++) {
      position = Math.max(position, firstDifference(key, this.copy(i, this.candidate)));
    }
    return position;
  }

  /**
   * Chooses the key that comes next after `last` in this direction, 1 or -1. With `orEqual` it may be
   * `last` itself. Without `last` it is the first.
   */
  chooseNext(leaf: Branch, last: Span | undefined, direction: number, orEqual: boolean): void {
    const { candidate, key } = this;
    this.load(leaf);
    let chosen = false;
    for (let i = 0; i < this.count; i++) {
      this.copy(i, candidate);
      if (last && direction * compareKeys(candidate, last) < (orEqual ? 0 : 1)) continue;
      if (chosen && direction * compareKeys(candidate, key) > 0) continue;
      chosen = true;
      this.copy(i, key);
      this.entry = this.entries[i]!;
    }
    if (!chosen) throw damaged('the order of keys');
  }

  private load(leaf: Branch): void {
    this.count = 0;
    this.copies.reset();
    const segment = segmentOf(leaf);
    this.shardOf(segment).visitOrdered(segment, tagOf(leaf), this.add);
    if (this.count === 0) throw damaged('the order of keys');
  }

  private readonly add = (entry: number, key: Span): void => {
    this.copies.rawFrom(key, key.at, key.end);
    this.entries[this.count] = entry;
    this.ends[this.count++] = this.copies.length;
  };

  private copy(index: number, target: Reader): Reader {
    return target.focus(this.copies, index === 0 ? 0 : this.ends[index - 1]!, this.ends[index]!);
  }
}
