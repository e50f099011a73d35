import { Reader } from '@psmr/core';
import { expect, test } from 'vitest';
import { deduplicate } from '../../src/apply/deduplicate.js';
import { Sessions } from '../../src/sessions/sessions.js';

const CACHED_BYTES_MAX = 32 * 1024 * 1024;

test('an unlogged number whose own record overfills the cache is lost, not an empty reply', () => {
  const sessions = new Sessions();
  sessions.open(1, { countMax: 1, idleMs: 1000 }, 0);
  const session = sessions.use(1, 1, 0);
  // The number and the length take six bytes, so this fills the cache exactly.
  sessions.remember(session, session.next++, new Reader(Buffer.alloc(CACHED_BYTES_MAX - 6)));
  expect(session.replies.sizeBytes).toBe(CACHED_BYTES_MAX);

  const items = new Reader();
  const section = { session: 1, firstSequence: 3, settledBelow: 1, unlogged: 1, items };
  expect(deduplicate(section, undefined, { sessions, timeMs: 0 }).next().value).toBe(session);
  expect(session.replies.index()(2)).toMatchObject({ code: 'REPLY_LOST' });
});
