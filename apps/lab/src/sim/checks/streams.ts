// Compares what each watch gave with the log. Keys and values are Latin-1 text.

import { isDeepStrictEqual } from 'node:util';

export type TextChange = readonly [key: string, value: string | null];
export type EventLog = Map<bigint, readonly TextChange[]>;

interface TextEvent {
  readonly revision: bigint;
  readonly changes: readonly TextChange[];
}

/** One watch, as its program saw it. */
export interface Stream {
  readonly name: string;
  covers(key: string): boolean;
  /** It began with the state at this revision. */
  initial?: TextEvent;
  /** The revision that it began after, if the program knew that. */
  after?: bigint;
  /** Otherwise: the revisions of a write that was issued just before it, and of one just after. */
  between?: readonly [bigint, bigint];
  readonly events: TextEvent[];
  /** The last that it gave as its `revision`. */
  reached: bigint;
}

/** `mayHaveExpired` names the keys that a read can miss although their removal is not logged yet. */
export function checkStreams(
  streams: readonly Stream[],
  log: EventLog,
  mayHaveExpired: (key: string) => boolean,
): void {
  const ordered = [...log].sort(([a], [b]) => Number(a - b));
  for (const stream of streams) {
    const logged = ordered
      .map(([revision, changes]) => ({
        revision,
        changes: changes.filter(([key]) => stream.covers(key)),
      }))
      .filter(({ changes }) => changes.length > 0);
    const { initial, between, events, reached } = stream;
    if (initial) checkInitial(stream, initial, logged, mayHaveExpired);
    const [earliest, latest] = between ?? [stream.after ?? initial?.revision, undefined];
    if (earliest === undefined) continue;
    const beforeFirst = events[0] ? events[0].revision - 1n : reached;
    const after = latest === undefined ? earliest : beforeFirst < latest ? beforeFirst : latest;
    const due = logged.filter(
      ({ revision }) => revision > after && revision > earliest && revision <= reached,
    );
    const wrong = [...events, ...due].findIndex((_, i) => !isDeepStrictEqual(events[i], due[i]));
    if (wrong < 0) continue;
    const [gave, has] = [events[wrong], due[wrong]].map(describe);
    throw new Error(`watches: ${stream.name} gave ${gave} where the log has ${has}`);
  }
}

/** The keys and values that the events lead to. */
export function stateAfter(events: Iterable<Pick<TextEvent, 'changes'>>): Map<string, string> {
  const state = new Map<string, string>();
  for (const { changes } of events) {
    for (const [key, value] of changes) {
      if (value === null) state.delete(key);
      else state.set(key, value);
    }
  }
  return state;
}

function checkInitial(
  { name }: Stream,
  initial: TextEvent,
  logged: readonly TextEvent[],
  mayHaveExpired: (key: string) => boolean,
): void {
  const given = stateAfter([initial]);
  const state = [...stateAfter(logged.filter(({ revision }) => revision <= initial.revision))];
  const changes = state
    .filter(([key]) => given.has(key) || !mayHaveExpired(key))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  if (isDeepStrictEqual(changes, initial.changes)) return;
  throw new Error(
    `watches: ${name} began with ${describe(initial)}, and the state was ${describe({ ...initial, changes })}`,
  );
}

function describe(event: TextEvent | undefined): string {
  const changes = event?.changes.map(([key, value]) => `${key}=${value?.slice(0, 8)}`);
  return event ? `${event.revision} (${changes?.join(' ').slice(0, 300)})` : 'nothing';
}
