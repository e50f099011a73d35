import { pagesOf } from '../load/ranges.js';
import type { Call } from '../load/recorder.js';
import { violation } from './violation.js';

/** A value has one revision for ever, and a key that is read later never has a lower one. */
export function checkRevisions(calls: readonly Call[]): void {
  const seen = calls.flatMap((call) =>
    pagesOf(call).flatMap(({ entries }) =>
      entries.map(({ key, value, revision }) => ({
        call,
        key: `${key}`,
        value: `${value}`,
        revision,
      })),
    ),
  );
  const byValue = new Map<string, bigint>();
  /** For each key, the earliest end of a read that has a higher revision than the one at hand. */
  const higherEnds = new Map<string, number>();
  const highestFirst = seen.sort(
    (a, b) => Number(b.revision - a.revision) || a.call.start - b.call.start,
  );
  for (const [i, { call, key, value, revision }] of highestFirst.entries()) {
    if ((byValue.get(value) ?? revision) !== revision)
      throw violation('revisions', call, `gave ${value} a second revision`);
    byValue.set(value, revision);
    if ((higherEnds.get(key) ?? Infinity) < call.start)
      throw violation('revisions', call, `saw the revision of ${key} fall`);
    if (highestFirst[i + 1]?.revision === revision) continue;
    for (let j = i; highestFirst[j]?.revision === revision; j--) {
      const read = highestFirst[j]!;
      higherEnds.set(read.key, Math.min(higherEnds.get(read.key) ?? Infinity, read.call.end!));
    }
  }
}
