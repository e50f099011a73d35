import { limits } from '@psmr/core';
import { describe, expect, test } from 'vitest';
import { failed, setUp, textCodec } from '../support/fake-cluster.js';

const KiB = 1024;
const numbered = (count, prefix) => Array.from({ length: count }, (_, i) => `${prefix}${i}`);
const sized = (count, bytes) => numbered(count, 'w').map((name) => name.padEnd(bytes, '.'));
const counts = (connection) => connection.messages.map((commands) => commands.length);

describe('numbering', () => {
  test('writes are numbered from 1, without gaps, in one session', async () => {
    const { issue, connection } = setUp();
    await issue('w1', 'w2');
    await issue('r1', 'w3');
    expect(connection().runs).toMatchObject([
      { session: 1, first: 1, writes: ['w1', 'w2'], repeats: 0, passedBelow: 0 },
      { session: 1, first: 3, writes: ['w3'], repeats: 0, passedBelow: 0 },
    ]);
  });

  test('settledBelow never passes a write that still wants its result', async () => {
    const { issue, connection } = setUp();
    await issue('w1', 'w2', 'w3');
    await connection().answer({ w2: '' });
    await issue('w4');
    await connection().answer({ w1: '' });
    await issue('w5');
    expect(connection().runs.map(({ settledBelow }) => settledBelow)).toEqual([1, 1, 3]);
  });

  test('reads need no session, and do not pass a write that waits for one', async () => {
    const { issue, connection } = setUp();
    await issue('r1', 'w1', 'r2');
    expect(connection().messages).toEqual([['r1'], ['w1', 'r2']]);
    expect(connection().runs.map(({ session }) => session)).toEqual([0, 1]);
  });

  test('a refused session fails the writes, and not the reads behind them', async () => {
    const { cluster, issue, connection } = setUp();
    cluster.sessionRefusal = ['DISK_FULL', 'no room'];
    const [write] = await issue('w1', 'r1');
    expect(write).toEqual({ ...failed('DISK_FULL', 'not-applied'), message: 'no room' });
    expect(connection().messages).toEqual([['r1']]);
  });
});

describe('packing', () => {
  test("one turn's commands share a message, in which each read keeps its place", async () => {
    const { issue, connection } = setUp();
    await issue('w0');
    await issue('r1', 'w1', 'w2', 'r2', 'w3');
    expect(connection().messages).toEqual([['w0'], ['w1', 'w2', 'w3', 'r1', 'r2']]);
    expect(connection().runs[1].reads.map(({ writesBefore }) => writesBefore)).toEqual([0, 2]);
  });

  test('a message holds 256 KiB, or one command that is larger', async () => {
    const { issue, connection } = setUp();
    await issue(...sized(3, 100 * KiB), ...sized(1, 300 * KiB), 'w');
    expect(counts(connection())).toEqual([2, 1, 1, 1]);
  });

  test('a message ends at a command for which the codec says so', async () => {
    const codec = { ...textCodec, endsMessage: (command) => command === 'w2' };
    const { issue, connection } = setUp({ codec });
    await issue('w1', 'w2', 'w3');
    expect(connection().messages).toEqual([['w1', 'w2'], ['w3']]);
  });

  test('at most 8,192 commands are unanswered, and each result lets one more go', async () => {
    const { issue, connection } = setUp();
    await issue(...numbered(8200, 'w'));
    const full = limits.commandsPerMessageMax;
    expect(counts(connection())).toEqual([full, full]);
    await connection().answer({ w0: '', w1: '' });
    expect(counts(connection())).toEqual([full, full, 2]);
  });

  test('nothing more is sent while 16 MiB are unanswered', async () => {
    const { issue, connection } = setUp();
    await issue(...sized(4, 4 * KiB * KiB), 'w');
    expect(connection().runs).toHaveLength(4);
    await connection().results([[1, '']]);
    expect(connection().runs).toHaveLength(5);
  });

  test('nothing is sent on a congested connection until it drains', async () => {
    const { clock, issue, connection } = setUp();
    await issue('w1');
    connection().congested = true;
    await issue('w2');
    expect(connection().messages).toEqual([['w1']]);
    connection().congested = false;
    connection().listener.onDrain();
    await clock.advance();
    expect(connection().messages).toEqual([['w1'], ['w2']]);
  });
});

describe('results', () => {
  test('reach their own commands, in whatever order they come', async () => {
    const { issue, connection } = setUp();
    const tracked = await issue('w1', 'r1', 'w2', 'r2', 'w3', 'r3');
    await connection().answer({ r2: 'd', w2: 'c' });
    await connection().answer({ w1: 'a', r1: 'b' });
    await connection().answer({ r3: 'f', w3: 'e' });
    expect(tracked.map(({ reply }) => reply)).toEqual([...'abcdef']);
  });

  test('that nothing waits for are ignored', async () => {
    const { issue, connection } = setUp();
    const [, open] = await issue('w1', 'w2');
    await connection().answer({ w1: 'first' });
    await connection().results([[1, 'again']], [[7, ['BAD', 'never sent']]]);
    expect(open).toEqual({});
    await connection().answer({ w2: 'second' });
    expect(open).toEqual({ reply: 'second' });
  });

  test.each([
    ['w', 'STORE_FULL', 'not-applied'],
    ['w', 'AGAIN', 'not-applied'],
    ['w', 'REPLY_LOST', 'unknown'],
    ['w', 'REPLY_TOO_LARGE', 'unknown'],
    ['r', 'REPLY_TOO_LARGE', 'not-applied'],
  ])('that refuse %s with %s have the outcome %s', async (command, code, outcome) => {
    const { issue, connection } = setUp();
    const [refused] = await issue(command);
    await connection().answer({ [command]: [code, 'why'] });
    const message = outcome === 'unknown' ? 'why (outcome unknown)' : 'why';
    expect(refused).toEqual({ code, outcome, message });
  });

  test('that the codec cannot read fail only their own command', async () => {
    const read = (_command, reply) => JSON.parse(reply.rest());
    const { issue, connection } = setUp({ codec: { ...textCodec, read } });
    const tracked = await issue('w1', 'w2');
    await connection().answer({ w1: '{', w2: '7' });
    expect(tracked).toMatchObject([failed('MALFORMED', 'unknown'), { reply: 7 }]);
  });
});

describe('after a lost connection', () => {
  test('open commands go again in order, and writes keep their numbers', async () => {
    const { issue, connection } = setUp();
    const tracked = await issue('w1', 'w2', 'r1', 'w3');
    await connection().answer({ w1: 'a' });
    connection().congested = true;
    await issue('w4');
    await connection().cut();
    expect(connection().runs).toMatchObject([
      {
        session: 1,
        first: 2,
        settledBelow: 2,
        writes: ['w2', 'w3', 'w4'],
        reads: [{ command: 'r1', writesBefore: 1 }],
        repeats: 2,
        passedBelow: 0,
      },
    ]);
    await connection().answer({ w2: 'b', r1: 'c', w3: 'd' });
    expect(tracked.map(({ reply }) => reply)).toEqual([...'abcd']);
  });

  test('a filler takes the place of a write that has its result', async () => {
    const { issue, connection } = setUp();
    await issue('w1', 'w2', 'w3');
    await connection().answer({ w2: '' });
    await connection().cut();
    expect(connection().messages).toEqual([['w1', 'filler', 'w3']]);
  });

  test('with no filler, such a write is skipped once those before it are answered', async () => {
    const { issue, connection } = setUp({ codec: { ...textCodec, filler: undefined } });
    await issue('w1', 'w2', 'w3');
    await connection().answer({ w2: '' });
    await connection().cut();
    expect(connection().messages).toEqual([['w1']]);
    await connection().answer({ w1: '' });
    expect(connection().runs[1]).toMatchObject({ first: 3, settledBelow: 3, writes: ['w3'] });
  });

  test('passedBelow covers just the writes that precede an answered command', async () => {
    const { issue, connection } = setUp();
    await issue('w1', 'w2', 'r1', 'w3');
    await connection().answer({ r1: '' });
    await connection().cut();
    expect(connection().runs).toMatchObject([{ writes: ['w1', 'w2', 'w3'], passedBelow: 3 }]);
  });

  test("the codec's onSend hears of each sending, but not of a filler", async () => {
    const sent = [];
    const codec = { ...textCodec, onSend: (command) => sent.push(command) };
    const { issue, connection } = setUp({ codec });
    await issue('w1', 'w2', 'r1');
    await connection().answer({ w2: '' });
    await connection().cut();
    expect(sent).toEqual(['w1', 'w2', 'r1', 'w1', 'r1']);
  });
});

describe('when the session has expired', () => {
  test('writes that were sent once go again in a new session, from number 1', async () => {
    const { issue, connection } = setUp();
    const [, open] = await issue('w1', 'w2');
    await connection().answer({ w1: '' });
    await connection().say('expired');
    expect(connection().runs).toMatchObject([{ session: 2, first: 1, writes: ['w2'], repeats: 0 }]);
    await connection().answer({ w2: 'done' });
    expect(open).toEqual({ reply: 'done' });
  });

  test('a write that an earlier connection carried is unknown, and is not sent again', async () => {
    const { issue, connection } = setUp();
    const [repeated] = await issue('w1');
    await connection().cut();
    await issue('w2');
    await connection().say('expired');
    expect(repeated).toMatchObject(failed('SESSION_EXPIRED', 'unknown'));
    expect(connection().runs).toMatchObject([{ session: 2, first: 1, writes: ['w2'] }]);
  });
});
