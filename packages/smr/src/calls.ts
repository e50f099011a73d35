import { InputError, PsmrError } from '@psmr/core';
import type { Client } from './client.js';
import { withLearner, without } from './membership-changes.js';
import type { Office } from './office.js';
import type { Refused } from './results.js';

export interface Invocation {
  readonly client: Client;
  readonly office: Office;
  readonly args: readonly unknown[];
  done(refusal?: Refused, value?: unknown): void;
}

interface Call {
  readonly operatorsOnly: boolean;
  run(invocation: Invocation): void;
}

/**
 * The calls that only a leader answers. Those that change the cluster first pass the read gate, so
 * that a leader that has been cut off proposes nothing that could surface later.
 */
export const leaderCalls: ReadonlyMap<unknown, Call> = new Map(
  Object.entries<Call>({
    attach: { operatorsOnly: false, run: ({ done }) => done() },
    open: {
      operatorsOnly: false,
      run: ({ office, done }) => office.openSession((session) => done(undefined, session)),
    },
    close: {
      operatorsOnly: false,
      run: ({ office, args, done }) => office.closeSession(count(args[0]), () => done()),
    },
    backup: {
      operatorsOnly: true,
      run: ({ client, office, done }) =>
        office.whenConfirmed(() => settle(office.parts.backups.begin(client), done)),
    },
    backupChunk: {
      operatorsOnly: true,
      run: ({ client, office, args, done }) =>
        settle(office.parts.backups.next(client, count(args[0])), done),
    },
    addMember: {
      operatorsOnly: true,
      run({ office, args, done }) {
        const [id, address] = [count(args[0]), text(args[1])];
        office.whenConfirmed(() =>
          office.steward.change((old) => withLearner(old, id, address), done),
        );
      },
    },
    removeMember: {
      operatorsOnly: true,
      run({ office, args, done }) {
        const id = count(args[0]);
        office.whenConfirmed(() => office.steward.change((old) => without(old, id), done));
      },
    },
    resetClock: {
      operatorsOnly: true,
      run: ({ office, done }) => office.whenConfirmed(() => office.steward.resetClock(done)),
    },
    transferLeadership: {
      operatorsOnly: true,
      run({ office, args, done }) {
        const id = count(args[0]);
        office.whenConfirmed(() => office.steward.handOverTo(id, done));
      },
    },
  }),
);

function settle(work: Promise<unknown>, done: Invocation['done']): void {
  work.then(
    (value) => done(undefined, value),
    (error: Error) =>
      done(error instanceof PsmrError ? error : { code: 'FAILED', message: error.message }),
  );
}

export function count(value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw new InputError('MALFORMED', 'expected an integer from 0 to 2^53');
}

export function bytes(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw new InputError('MALFORMED', 'expected bytes');
}

function text(value: unknown): string {
  if (typeof value === 'string' && value.length <= 300) return value;
  throw new InputError('MALFORMED', 'expected a string of at most 300 characters');
}
