import { PsmrError } from '@psmr/core';
import type { ClientConnection } from '../clients/connection.js';
import { withLearner, without } from '../membership/changes.js';
import type { Backups } from '../snapshots/backups.js';
import { count, text } from '../wire/fields.js';
import type { Done } from '../wire/results.js';
import type { Leader } from './leader.js';

const ADDRESS_LENGTH_MAX = 300;

interface Invocation {
  readonly connection: ClientConnection;
  readonly leader: Leader;
  readonly backups: Backups;
  readonly args: readonly unknown[];
  readonly done: Done;
}

type Call = (invocation: Invocation) => void;

/** The calls that any client may make of a leader. */
export const clientCalls: ReadonlyMap<unknown, Call> = new Map(
  Object.entries<Call>({
    attach: ({ done }) => done(),
    open: ({ leader, done }) => leader.openSession((session) => done(undefined, session)),
    close: ({ leader, args, done }) => leader.closeSession(count(args[0]), () => done()),
  }),
);

/**
 * The calls that need an operator's rights. The leader has itself confirmed before it changes the
 * cluster, so that one which has been cut off proposes nothing that could surface later.
 */
export const operatorCalls: ReadonlyMap<unknown, Call> = new Map(
  Object.entries<Call>({
    backup: ({ connection, leader, backups, done }) =>
      leader.whenConfirmed(() => settle(backups.begin(connection), done)),
    backupChunk: ({ connection, backups, args, done }) =>
      settle(backups.next(connection, count(args[0])), done),
    addMember({ leader, args, done }) {
      const [id, address] = [count(args[0]), text(args[1], ADDRESS_LENGTH_MAX)];
      leader.whenConfirmed(() =>
        leader.reconfigurer.changeMembers((old) => withLearner(old, id, address), done),
      );
    },
    removeMember({ leader, args, done }) {
      const id = count(args[0]);
      leader.whenConfirmed(() =>
        leader.reconfigurer.changeMembers((old) => without(old, id), done),
      );
    },
    resetClock: ({ leader, done }) =>
      leader.whenConfirmed(() => leader.reconfigurer.resetClock(done)),
    transferLeadership({ leader, args, done }) {
      const id = count(args[0]);
      leader.whenConfirmed(() => leader.transfer.begin(id, done));
    },
  }),
);

function settle(work: Promise<unknown>, done: Done): void {
  work.then(
    (value) => done(undefined, value),
    (error: Error) =>
      done(error instanceof PsmrError ? error : { code: 'FAILED', message: error.message }),
  );
}
