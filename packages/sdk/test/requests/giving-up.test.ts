import { getEventListeners } from 'node:events';
import { describe, expect, test } from 'vitest';
import { failed, setUp, track } from '../support/fake-cluster.js';

describe('a timeout', () => {
  test('leaves only a write that was sent unknown', async () => {
    const { clock, issue, connection } = setUp({ timeoutMs: 400 });
    const sent = await issue('w1', 'r1');
    connection().congested = true;
    const unsent = await issue('w2');
    await clock.advance(400);
    expect([...sent, ...unsent]).toMatchObject([
      failed('TIMEOUT', 'unknown'),
      failed('TIMEOUT', 'not-applied'),
      failed('TIMEOUT', 'not-applied'),
    ]);
  });

  test('counts from when each command was issued, across connections', async () => {
    const { clock, issue, connection } = setUp({ timeoutMs: 400 });
    const [early] = await issue('w1');
    await clock.advance(200);
    const [late] = await issue('w2');
    await connection().cut();
    await clock.advance(199);
    expect([early.code, late.code]).toEqual([undefined, undefined]);
    await clock.advance(1);
    expect([early.code, late.code]).toEqual(['TIMEOUT', undefined]);
    await clock.advance(200);
    expect(late.code).toBe('TIMEOUT');
  });

  test('ends the retries of a write, whose number is then skipped', async () => {
    const { clock, issue, connection } = setUp({ timeoutMs: 400 });
    await issue('w1');
    await clock.advance(400);
    await issue('w2');
    await connection().cut();
    expect(connection().runs).toMatchObject([{ first: 2, settledBelow: 2, writes: ['w2'] }]);
  });
});

describe('a signal', () => {
  /** Issues `w1`, `w2` and `w3`, of which the second can be aborted. */
  function issueThree(client) {
    const controller = new AbortController();
    track(client.execute('w1'));
    const second = track(client.execute('w2', { signal: controller.signal }));
    track(client.execute('w3'));
    return { controller, second };
  }

  test('that is already aborted refuses the command without connecting', async () => {
    const { cluster, clock, client } = setUp();
    const write = track(client.execute('w1', { signal: AbortSignal.abort() }));
    await clock.advance();
    expect(write).toMatchObject(failed('ABORTED', 'not-applied'));
    expect(cluster.connections).toEqual([]);
  });

  test('takes an unsent write out, and leaves no gap in the numbers', async () => {
    const { clock, client, connection } = setUp();
    const { controller, second } = issueThree(client);
    controller.abort();
    await clock.advance();
    expect(second).toMatchObject(failed('ABORTED', 'not-applied'));
    expect(connection().runs).toMatchObject([{ first: 1, writes: ['w1', 'w3'] }]);
  });

  test('leaves a sent write unknown, which is not a result and passes no write', async () => {
    const { clock, client, connection } = setUp();
    const { controller, second } = issueThree(client);
    await clock.advance();
    controller.abort();
    await connection().cut();
    expect(second).toMatchObject(failed('ABORTED', 'unknown'));
    expect(connection().runs).toMatchObject([{ writes: ['w1', 'filler', 'w3'], passedBelow: 0 }]);
  });

  test('keeps no listener of a command that has ended', async () => {
    const { clock, client, connection } = setUp();
    const { signal } = new AbortController();
    for (const command of ['w1', 'w2']) track(client.execute(command, { signal }));
    await clock.advance();
    expect(getEventListeners(signal, 'abort')).toHaveLength(2);
    await connection().answer({ w1: '', w2: ['STORE_FULL', 'no room'] });
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });
});

describe('a command is refused as OVERLOADED', () => {
  test('while pendingMax are unfinished', async () => {
    const { issue, connection } = setUp({ pendingMax: 2 });
    const [, , refused] = await issue('w1', 'w2', 'w3');
    expect(refused).toMatchObject(failed('OVERLOADED', 'not-applied'));
    await connection().answer({ w1: '' });
    await issue('w4');
    expect(connection().messages).toEqual([['w1', 'w2'], ['w4']]);
  });

  test('while another has waited unsent for over a quarter of the timeout', async () => {
    const { clock, issue, connection } = setUp({ timeoutMs: 2000 });
    await issue('w1');
    connection().congested = true;
    await issue('w2');
    await clock.advance(500);
    expect(await issue('w3')).toEqual([{}]);
    await clock.advance(100);
    expect(await issue('w4')).toMatchObject([failed('OVERLOADED', 'not-applied')]);
    connection().congested = false;
    await clock.advance(100);
    expect(await issue('w5')).toEqual([{}]);
  });
});
