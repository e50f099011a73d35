import { expect, test } from 'vitest';
import { limits, Publisher, Reader, revisions, Writer } from '../src/index.js';

test('an event that is too large keeps only the prefix of its keys', () => {
  const events = new Publisher();
  const half = Buffer.alloc(limits.eventBytesMax / 2);
  events.publish('jobs/1', half);
  events.publish('jobs/2', half);
  events.publish('job', 'small');
  const lost = events.event();
  expect([lost.nil(), `${lost.binCopy()}`, lost.done]).toEqual([true, 'job', true]);
  events.begin();
  events.publish('gone');
  const event = events.event();
  expect([`${event.binCopy()}`, event.nil(), event.done]).toEqual(['gone', true, true]);
});

test.each([0, 1, 4095, 4096, 2 ** 33, 2 ** 43 - 1])(
  'a revision of slot %i goes there and back',
  (slot) => {
    const position = { slot, offset: revisions.offsetMax };
    const out = new Writer();
    revisions.write(out, position);
    expect(new Reader(out.written()).bigint()).toBe(revisions.of(position));
    expect(revisions.positionOf(revisions.of(position))).toEqual(position);
  },
);
