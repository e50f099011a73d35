import { AccessSet, Reader, type StateMachine } from '@psmr/core';
import { UNLOGGED } from '../sessions/reply-cache.js';
import type { Session } from '../sessions/sessions.js';
import type { Writes } from '../wire/batch.js';
import { type Refused, readResult } from '../wire/results.js';
import type { ReplicatedState } from './replicated-state.js';
import type { ResultSink } from './request.js';
import { type Steps, type Submitter, unloggedRecipient } from './submitter.js';

const NO_LONGER_A_READ: Refused = {
  code: 'CHANGED',
  message: 'the command only read when it was first sent, and would write now; issue it again',
};

/**
 * Makes each write run once, although a client that has lost its connection sends it again. It takes
 * the writes that have run already off the front of the section, and answers them from the reply
 * cache. It returns the session in which the rest are to run, or nothing if they must not.
 */
export function* deduplicate(
  section: Writes,
  sink: ResultSink | undefined,
  { sessions, timeMs, machine }: ReplicatedState,
  submitter: Submitter,
): Steps<Session | undefined> {
  const { items, firstSequence } = section;
  const session = sessions.use(section.session, section.settledBelow, timeMs);
  if (!session || firstSequence - section.unlogged > session.next) {
    // The session has expired, or an earlier write of it was lost in a change of leader.
    if (sink) yield* submitter.drain();
    sink?.onWritesSkipped(session ? 'gap' : 'expired');
    return undefined;
  }
  while (session.next < firstSequence) sessions.remember(session, session.next++, UNLOGGED);
  if (firstSequence === session.next) return session;

  // The first copies may still be running, and their results are not in the cache until they end.
  if (sink) yield* submitter.drain();
  const outcomeOf = sink && session.replies.index();
  const command = new Reader();
  for (let sequence = firstSequence; sequence < session.next && !items.done; sequence++) {
    if (items.nil()) continue;
    const item = readResult(items, command);
    if (!outcomeOf) continue;
    const outcome = outcomeOf(sequence);
    if (outcome !== UNLOGGED) {
      while (submitter.overflowed) yield;
      submitter.answerWrite(sink, sequence, outcome);
    } else if (item instanceof Reader && onlyReads(machine, item)) {
      while (!submitter.submit(item, unloggedRecipient(sink, true), sequence)) yield;
    } else {
      sink.onWriteResult(sequence, item instanceof Reader ? NO_LONGER_A_READ : item);
    }
  }
  return session;
}

function onlyReads(machine: StateMachine, command: Reader): boolean {
  const access = new AccessSet();
  machine.access(new Reader(command.rest()), access);
  return access.readOnly;
}
