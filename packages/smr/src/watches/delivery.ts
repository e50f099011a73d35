import type { Position } from '@psmr/core';
import type { Refused } from '../wire/results.js';
import { endOfSlot, type History, type HistoryRecord, isAfter } from './history.js';
import { Matcher } from './matcher.js';
import type { Cohort, Registry, Topic, Watch, Watcher } from './registry.js';

/** How much history one turn reads for the watches that are behind, beyond what it has appended. */
const CATCH_UP_BYTES = 256 * 1024;

export const COMPACTED: Refused = {
  code: 'COMPACTED',
  message:
    'the events after this revision are no longer kept: the watch is too far behind, or the revision is ' +
    'from before a restore; read the present state again, and watch from there',
};
const TOO_LARGE: Refused = {
  code: 'COMPACTED',
  message: 'an event was too large to be kept; read the present state again, and watch from there',
};

/**
 * Takes events from the history to the watches. Nothing is queued for a client that has no room: its
 * watches keep their place in the history, and go on from there.
 */
export class Delivery {
  /** Those that have been sent something since the hub last cleared this. */
  readonly served = new Set<Watcher>();
  private readonly history: History;
  private readonly registry: Registry;
  private readonly matcher: Matcher;
  private readonly ids: number[] = [];
  /** The next record for the cohorts that keep up. */
  private liveAddress = 0;

  constructor(history: History, registry: Registry) {
    this.history = history;
    this.registry = registry;
    this.matcher = new Matcher(registry);
  }

  /** Returns whether another turn might get further. */
  advance(watchers: Iterable<Watcher>): boolean {
    const { history, registry, liveAddress } = this;
    if (liveAddress < history.start) {
      for (const { cohorts } of watchers) {
        for (const cohort of cohorts) registry.setBack(cohort, cohort.address ?? liveAddress);
      }
    } else if (!registry.topics.empty) history.scan(liveAddress, this.toLiveCohorts);
    this.liveAddress = history.end;
    if (registry.lagging.size === 0) return false;
    const moved = this.serveLagging(CATCH_UP_BYTES + history.end - liveAddress);
    return registry.lagging.size > 0 && (moved || this.served.size > 0);
  }

  /** The watcher has been sent every event up to here, if the history has all up to `complete`. */
  reachedBy({ cohorts }: Watcher, complete: Position): Position {
    let address = this.history.end;
    for (const cohort of cohorts) address = Math.min(address, cohort.address ?? address);
    if (address < this.history.start) return endOfSlot(0);
    let reached = complete;
    this.history.scan(address, ({ slot, offset }) => {
      if (slot <= complete.slot)
        reached = offset > 0 ? { slot, offset: offset - 1 } : endOfSlot(slot - 1);
      return false;
    });
    return reached;
  }

  private readonly toLiveCohorts = (record: HistoryRecord): boolean => {
    for (const topic of this.matcher.match(record.event)) {
      for (const cohort of topic.cohorts.keys()) {
        if (cohort.address === undefined) this.send(record, topic, cohort);
      }
    }
    return true;
  };

  /** One sweep serves all that are near the end. Another starts at whichever of the rest has waited longest. */
  private serveLagging(budgetBytes: number): boolean {
    const { history, registry } = this;
    const [near, far]: [Cohort[], Cohort[]] = [[], []];
    for (const cohort of registry.lagging) {
      if (cohort.address! < history.start) this.dropOutrun(cohort);
      if (cohort.watches.size === 0 || !cohort.watcher.stream.hasRoom(cohort.wantedBytes)) continue;
      (history.end - cohort.address! <= budgetBytes ? near : far).push(cohort);
    }
    const nearFrom = near.reduce((lowest, { address }) => Math.min(lowest, address!), history.end);
    this.sweep(near, nearFrom, history.end);
    const from = far[0]?.address;
    if (from !== undefined) {
      const isPassed = ({ address }: Cohort): boolean =>
        address! >= from && address! < from + budgetBytes;
      this.sweep(far.filter(isPassed), from, from + budgetBytes);
    }
    return near.length + far.length > 0;
  }

  /** Reads a stretch of the history once, for all these cohorts. Each joins at its own address. */
  private sweep(cohorts: readonly Cohort[], from: number, limit: number): void {
    const { history, registry } = this;
    const riders = new Set(cohorts);
    const to = history.scan(from, (record) => {
      if (record.address >= limit || riders.size === 0) return false;
      for (const topic of this.matcher.match(record.event)) {
        for (const cohort of riders.size < topic.cohorts.size ? riders : topic.cohorts.keys()) {
          const due = riders.has(cohort) && cohort.address! <= record.address;
          if (due && !this.send(record, topic, cohort)) riders.delete(cohort);
        }
      }
      return true;
    });
    for (const cohort of riders) {
      cohort.wantedBytes = 0;
      if (to === history.end) registry.catchUp(cohort);
      else registry.setBack(cohort, to);
    }
  }

  private dropOutrun(cohort: Cohort): void {
    const { floor, start } = this.history;
    this.end(
      cohort,
      [...cohort.watches].filter(({ after }) => isAfter(floor, after)),
      COMPACTED,
    );
    cohort.address = start;
    cohort.wantedBytes = 0;
  }

  /** Without room, it leaves the cohort at this record and returns false. No watch is sent an event twice. */
  private send(record: HistoryRecord, { cohorts, spans }: Topic, cohort: Cohort): boolean {
    const { ids } = this;
    const { watcher } = cohort;
    const watches = cohorts.get(cohort);
    if (!watches) return true;
    if (spans.length === 0) {
      this.end(
        cohort,
        [...watches].filter(({ after }) => isAfter(record, after)),
        TOO_LARGE,
      );
      return true;
    }
    ids.length = 0;
    for (const { id, after } of watches) if (isAfter(record, after)) ids.push(id);
    if (ids.length === 0) return true;
    let sizeBytes = 0;
    for (let i = 0; i < spans.length; i += 2) sizeBytes += spans[i + 1]! - spans[i]!;
    if (!watcher.stream.hasRoom(sizeBytes)) {
      cohort.wantedBytes = sizeBytes;
      this.registry.setBack(cohort, record.address);
      return false;
    }
    const position = { slot: record.slot, offset: record.offset };
    for (const watch of watches) if (isAfter(position, watch.after)) watch.after = position;
    watcher.stream.sendEvent(ids, position, record.event, spans);
    this.served.add(watcher);
    return true;
  }

  private end({ watcher }: Cohort, watches: readonly Watch[], why: Refused): void {
    this.registry.end(watches, why);
    if (watches.length > 0) this.served.add(watcher);
  }
}
