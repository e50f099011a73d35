import { InputError, limits, type Position, Reader, revisions } from '@psmr/core';
import { type KeySpan, NO_END, textOf } from './range-tree.js';

interface WatchRequest {
  readonly id: number;
  readonly span: KeySpan;
  /** Undefined to start at the replica's present. */
  readonly after: Position | undefined;
}

/** Reads the list of a `watch` message. Throws an `InputError` if any of it is malformed. */
export function readWatches(list: Uint8Array, lastId: number): WatchRequest[] {
  const requests: WatchRequest[] = [];
  for (const input = new Reader(list); !input.done; ) {
    const id = input.uint();
    const span = { from: textOf(input), to: input.nil() ? NO_END : textOf(input) };
    const after = input.nil() ? undefined : input.bigint();
    check(requests.length < limits.commandsPerMessageMax, 'a message holds too many watches');
    check(id > (requests.at(-1)?.id ?? lastId), "each watch's id must be above those before it");
    check(span.from <= span.to, 'a range ends before it begins');
    check((after ?? 0n) >= 0n, 'a revision cannot be negative');
    requests.push({ id, span, after: after === undefined ? after : revisions.positionOf(after) });
  }
  return requests;
}

function check(holds: boolean, problem: string): void {
  if (!holds) throw new InputError('MALFORMED', problem);
}
