// Who watches what. A _watcher_ is one connection, and a _topic_ is one range with all its watches.
// A _cohort_ is some watches of one watcher that have reached the same place in the history.

import type { Position } from '@psmr/core';
import type { Refused } from '../wire/results.js';
import { PrefixFilter } from './prefix-filter.js';
import { type KeySpan, RangeTree } from './range-tree.js';
import type { EventStream } from './stream.js';

const PER_CONNECTION_MAX = 200_000;
const PER_REPLICA_MAX = 500_000;
const ENDS_BYTES_MAX = 64 * 1024 * 1024;

export const TOO_MANY: Refused = {
  code: 'TOO_MANY_WATCHES',
  message:
    `a replica serves ${PER_CONNECTION_MAX} watches for each connection and ${PER_REPLICA_MAX} in all, ` +
    'whose keys take up to 64 MiB; watch a prefix in place of many keys',
};

export interface Watch {
  readonly id: number;
  readonly topic: Topic;
  cohort: Cohort;
  /** It has been sent its events up to here, or does not want them. */
  after: Position;
}

export interface Topic extends KeySpan {
  readonly cohorts: Map<Cohort, Set<Watch>>;
  /** The runs of its changes in the event at hand. */
  readonly spans: number[];
}

export interface Cohort {
  readonly watcher: Watcher;
  readonly watches: Set<Watch>;
  /** The next record to look at. Undefined while it gets each event as that comes. */
  address: number | undefined;
  /** The size of the event there, if that has found no room. */
  wantedBytes: number;
}

export class Watcher {
  readonly stream: EventStream;
  readonly watches = new Map<number, Watch>();
  readonly cohorts = new Set<Cohort>();
  /** The watches that began past this replica's log, with the tick at which they came. */
  readonly early = new Map<Watch, number>();
  readonly firstTick: number;
  lastId = 0;
  awaitedSlot = 0;

  constructor(stream: EventStream, tick: number) {
    this.stream = stream;
    this.firstTick = tick;
  }
}

export class Registry {
  readonly topics = new RangeTree<Topic>();
  readonly filter = new PrefixFilter();
  /** The cohorts that have an address, in the order of their turns. */
  readonly lagging = new Set<Cohort>();
  count = 0;
  private endsBytes = 0;

  /** Returns nothing if there is no room. */
  add(cohort: Cohort, id: number, span: KeySpan, after: Position): Watch | undefined {
    const { watches } = cohort.watcher;
    if (watches.size === PER_CONNECTION_MAX || this.count === PER_REPLICA_MAX) return undefined;
    let topic = this.topics.find(span);
    if (!topic) {
      if (this.endsBytes + sizeOf(span) > ENDS_BYTES_MAX) return undefined;
      topic = { from: span.from, to: span.to, cohorts: new Map(), spans: [] };
      this.topics.insert(topic);
      this.filter.count(topic, 1);
      this.endsBytes += sizeOf(span);
    }
    const watch = { id, topic, cohort, after };
    watches.set(id, watch);
    this.count++;
    this.enter(watch, cohort);
    return watch;
  }

  remove(watch: Watch): void {
    const { topic, cohort } = watch;
    if (!cohort.watcher.watches.delete(watch.id)) return;
    cohort.watcher.early.delete(watch);
    this.count--;
    this.leave(watch);
    if (topic.cohorts.size > 0) return;
    this.topics.remove(topic);
    this.filter.count(topic, -1);
    this.endsBytes -= sizeOf(topic);
  }

  /** Removes watches of one watcher, and tells it why. */
  end(watches: readonly Watch[], why: Refused): void {
    watches[0]?.cohort.watcher.stream.sendEnded(
      watches.map(({ id }) => id),
      why,
    );
    for (const watch of watches) this.remove(watch);
  }

  /** The cohort goes to the back of the line. */
  setBack(cohort: Cohort, address: number): void {
    this.lagging.delete(cohort);
    cohort.address = address;
    if (cohort.watches.size > 0) this.lagging.add(cohort);
  }

  /** The cohort has reached the end of the history, and becomes one with any other of its watcher that has. */
  catchUp(cohort: Cohort): void {
    if (cohort.watches.size === 0) return;
    let live: Cohort | undefined;
    for (const other of cohort.watcher.cohorts) {
      if (other.address !== undefined) continue;
      live = other;
      break;
    }
    cohort.address = undefined;
    this.lagging.delete(cohort);
    if (!live) return;
    const [smaller, larger] =
      live.watches.size < cohort.watches.size ? [live, cohort] : [cohort, live];
    for (const watch of smaller.watches) {
      this.leave(watch);
      this.enter(watch, larger);
    }
  }

  private enter(watch: Watch, cohort: Cohort): void {
    const { cohorts } = watch.topic;
    watch.cohort = cohort;
    cohort.watches.add(watch);
    cohort.watcher.cohorts.add(cohort);
    cohorts.set(cohort, (cohorts.get(cohort) ?? new Set<Watch>()).add(watch));
  }

  private leave(watch: Watch): void {
    const { topic, cohort } = watch;
    const together = topic.cohorts.get(cohort)!;
    together.delete(watch);
    if (together.size === 0) topic.cohorts.delete(cohort);
    cohort.watches.delete(watch);
    if (cohort.watches.size > 0) return;
    cohort.watcher.cohorts.delete(cohort);
    this.lagging.delete(cohort);
  }
}

function sizeOf({ from, to }: KeySpan): number {
  return from.length + to.length;
}
