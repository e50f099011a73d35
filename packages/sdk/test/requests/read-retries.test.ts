import { describe, expect, test } from 'vitest';
import { failed, setUp } from '../support/fake-cluster.js';

const AGAIN = ['AGAIN', 'no room for the reply'];

describe('reads that the leader has no room for', () => {
  test('go again in the order issued, one at first and one more with each success', async () => {
    const { clock, issue, connection } = setUp();
    await issue('r1', 'r2', 'r3', 'r4');
    await connection().answer({ r4: AGAIN, r2: AGAIN, r1: AGAIN, r3: AGAIN });
    expect(connection().messages.slice(1)).toEqual([]);
    await clock.advance(2);
    await connection().answer({ r1: '' });
    expect(connection().messages.slice(1)).toEqual([['r1'], ['r2', 'r3']]);
  });

  test('hold newer commands back until they are answered', async () => {
    const { clock, issue, connection } = setUp();
    const [, read] = await issue('w1', 'r1');
    await connection().answer({ w1: '', r1: AGAIN });
    await issue('w2');
    await clock.advance(200);
    expect(connection().messages.slice(1)).toEqual([['r1']]);
    await connection().answer({ r1: 'value' });
    expect(read).toEqual({ reply: 'value' });
    expect(connection().messages.slice(1)).toEqual([['r1'], ['w2']]);
  });

  test('wait twice as long after each refusal, up to 250 ms, until one gets through', async () => {
    const { clock, issue, connection } = setUp();
    const pauseAfterRefusing = async (read) => {
      const refusedMs = clock.nowMs;
      await connection().answer({ [read]: AGAIN });
      await clock.advance(300);
      return connection().runs.at(-1).atMs - refusedMs;
    };
    await issue('r1');
    const pauses = [];
    for (let i = 0; i < 9; i++) pauses.push(await pauseAfterRefusing('r1'));
    expect(pauses).toEqual([2, 4, 8, 16, 32, 64, 128, 250, 250]);
    await connection().answer({ r1: '' });
    await issue('r2');
    expect(await pauseAfterRefusing('r2')).toBe(2);
  });

  test('go at once, and once each, on a new connection', async () => {
    const { clock, issue, connection } = setUp();
    await issue('r1', 'r2');
    await connection().answer({ r1: AGAIN, r2: AGAIN });
    await connection().cut();
    await clock.advance(300);
    expect(connection().messages).toEqual([['r1', 'r2']]);
  });

  test('name the lack of room when they time out', async () => {
    const { clock, issue, connection } = setUp({ timeoutMs: 400 });
    const [read] = await issue('r1');
    await connection().answer({ r1: AGAIN });
    await clock.advance(400);
    expect(read).toMatchObject(failed('TIMEOUT', 'not-applied'));
    expect(read.message).toMatch(/no room for more replies within 400 ms/);
  });
});
