import type { Reader } from '@psmr/core';
import type { PrefixFilter } from './prefix-filter.js';
import { NO_END, type RangeTree, textOf } from './range-tree.js';
import type { Registry, Topic } from './registry.js';

/** Each change counts once for each topic that it lies in. Past this, one event would stall the replica. */
const PAIRS_MAX = 2_000_000;

/** Splits an event among the topics that it concerns. */
export class Matcher {
  private readonly topics: RangeTree<Topic>;
  private readonly filter: PrefixFilter;
  private readonly matches: Topic[] = [];
  private pairs = 0;
  private changeStart = 0;
  private changeEnd = 0;

  constructor({ topics, filter }: Registry) {
    this.filter = filter;
    this.topics = topics;
  }

  /** Each topic has its `spans` set, until the next call. If the event is too large to give, they are empty. */
  match(event: Reader): readonly Topic[] {
    this.clear();
    if (event.nil()) {
      const prefix = textOf(event);
      return this.allBetween(prefix, prefix + NO_END);
    }
    const start = event.at;
    while (!event.done && this.pairs <= PAIRS_MAX) {
      this.changeStart = event.at;
      const keyStart = event.bin();
      const watched = this.filter.mayHold(event.view, keyStart, event.at);
      if (!event.nil()) event.bin();
      if (!watched) continue;
      this.changeEnd = event.at;
      event.at = this.changeStart;
      const key = nextKey(event);
      this.topics.overlapping(key, key, this.addChange);
    }
    if (event.done) return this.matches;
    let [first, last] = [NO_END, ''];
    for (event.at = start; !event.done; ) {
      const key = nextKey(event);
      if (key < first) first = key;
      if (key > last) last = key;
    }
    return this.allBetween(first, last);
  }

  private clear(): void {
    this.pairs = 0;
    if (this.matches.length === 0) return;
    for (const { spans } of this.matches) spans.length = 0;
    this.matches.length = 0;
  }

  private allBetween(first: string, last: string): readonly Topic[] {
    this.clear();
    this.topics.overlapping(first, last, (topic) => this.matches.push(topic));
    return this.matches;
  }

  private readonly addChange = (topic: Topic): void => {
    const { spans } = topic;
    this.pairs++;
    if (spans.length === 0) this.matches.push(topic);
    if (spans.at(-1) === this.changeStart) spans[spans.length - 1] = this.changeEnd;
    else spans.push(this.changeStart, this.changeEnd);
  };
}

/** Steps over one change. */
function nextKey(event: Reader): string {
  const key = textOf(event);
  if (!event.nil()) event.bin();
  return key;
}
