// Ranges over a few keys that come and go. A range says of every key within it whether it is there, so
// the history checker sees it as a transaction that reads them all, and a phantom is a wrong read.

import type { AnyOperation, Range, RangeEntry } from '@psmr/sdk';
import type { Random } from '../../random.js';
import type { Call, Recorder } from './recorder.js';

export const RANGED_KEYS = ['r/a/1', 'r/a/2', 'r/b', 'r/b/1'];
const RANGES: readonly Range[] = [
  { prefix: 'r/' },
  { prefix: 'r/a/' },
  { prefix: 'r/b' },
  { from: 'r/a/2', to: 'r/b/1' },
];

export interface Page {
  readonly entries: readonly RangeEntry[];
  readonly next: Buffer | undefined;
}

export function addRangeClient(recorder: Recorder, random: Random, timeoutMs: number): void {
  const put = () =>
    ({ op: 'put', key: random.pick(RANGED_KEYS), value: recorder.freshValue() }) as const;
  const list = () =>
    ({
      op: 'range',
      ...random.pick(RANGES),
      reverse: random.chance(0.5),
      limit: random.pick([1, 10]),
    }) as const;
  const clear = () => {
    const range = random.pick(RANGES);
    return {
      op: 'txn',
      commands: [{ op: 'range', ...range }, { op: 'delRange', ...range }, put()],
    } as const;
  };
  const kinds = [
    { weight: 4, make: () => [put(), list()] },
    { weight: 3, make: () => [list()] },
    { weight: 2, make: () => [{ op: 'del', key: random.pick(RANGED_KEYS) } as const, list()] },
    { weight: 1, make: () => [{ op: 'txn', commands: [put(), list()] } as const] },
    { weight: 1, make: () => [clear(), list()] },
  ];
  recorder.repeat(timeoutMs, 200, (caller) =>
    Promise.all(
      random
        .weighted(kinds)
        .make()
        .map((command) => recorder.issue(caller, command)),
    ),
  );
}

/** The pages that a call was given. */
export function pagesOf({ result }: Call): Page[] {
  const results = (result as { results?: unknown[] } | null)?.results ?? [result];
  return results.filter((one): one is Page => Array.isArray((one as Page | null)?.entries));
}

/** The same call, with each range spelled out as commands on its keys. */
export function withoutRanges(call: Call): Call {
  const { command, result } = call;
  if (command.op !== 'range' && command.op !== 'txn') return call;
  const operations = command.op === 'txn' ? command.commands : [command];
  if (!operations.some(({ op }) => op === 'range')) return call;
  const given =
    command.op === 'txn' ? (result as { results?: unknown[] } | undefined)?.results : [result];
  // A `delRange` always follows a read of the same range, which shows what it found.
  const steps = operations.flatMap((operation, i) =>
    stepsOf(operation, given?.[operation.op === 'delRange' ? i - 1 : i]),
  );
  return {
    ...call,
    command: { op: 'txn', commands: steps.map(([operation]) => operation) },
    result:
      call.outcome === 'ok' ? { succeeded: true, results: steps.map(([, one]) => one) } : result,
  };
}

function stepsOf(operation: AnyOperation, result: unknown): [AnyOperation, unknown][] {
  if (operation.op !== 'range' && operation.op !== 'delRange') return [[operation, result]];
  const { entries = [], next } = (result ?? {}) as Partial<Page>;
  const { prefix, from = '', to = '\xff' } = operation as Partial<Record<keyof Range, string>>;
  const reverse = operation.op === 'range' && operation.reverse;
  const covered = RANGED_KEYS.filter(
    (key) =>
      key.startsWith(prefix ?? '') &&
      key >= from &&
      key < to &&
      (!next || key < `${next}` !== Boolean(reverse)),
  );
  const values = new Map(entries.map(({ key, value }) => [`${key}`, `${value}`]));
  // A key that lies outside the page is read too, and so is judged like any other.
  return [...new Set([...covered, ...values.keys()])].map((key) =>
    operation.op === 'range'
      ? [{ op: 'get', key }, values.get(key) ?? null]
      : [{ op: 'del', key }, values.has(key)],
  );
}
