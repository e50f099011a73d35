import { describe, expect, test } from 'vitest';
import { failed, setUp, track } from '../support/fake-cluster.js';

describe('close', () => {
  test('waits for what was issued, refuses more, and then ends the session', async () => {
    const { client, issue, connection } = setUp();
    const [write] = await issue('w1');
    const closing = track(client.close());
    const late = [track(client.resetClock()), ...(await issue('w2'))];
    expect(late).toMatchObject(Array(2).fill(failed('CLOSED', 'not-applied')));
    expect(closing).toEqual({});

    const last = connection();
    await last.answer({ w1: 'done' });
    expect(write).toEqual({ reply: 'done' });
    expect(closing).toHaveProperty('reply');
    expect(last.calls.at(-1)).toMatchObject({ name: 'close', args: [1] });
    expect(last.closed).toBe(true);
  });

  test('still retries what was issued on a new connection', async () => {
    const { client, issue, connection } = setUp();
    const [write] = await issue('w1');
    void client.close();
    await connection().cut();
    await connection().answer({ w1: 'done' });
    expect(write).toEqual({ reply: 'done' });
  });

  test('ends with the timeout of a request that gets no answer', async () => {
    const { clock, client, issue } = setUp({ timeoutMs: 400 });
    await issue('w1');
    const closings = [track(client.close()), track(client.close())];
    await clock.advance(400);
    for (const closing of closings) expect(closing).toHaveProperty('reply');
    expect(clock.timers).toEqual([]);
  });

  test('of a client that was never used dials nothing', async () => {
    const { cluster, clock, client } = setUp();
    await client.close();
    await clock.advance(1000);
    expect(cluster.connections).toEqual([]);
  });
});

describe('destroy', () => {
  test('fails every request at once, each with its own outcome', async () => {
    const { clock, client, issue } = setUp();
    const sent = [...(await issue('w1', 'r1')), track(client.resetClock())];
    const unsent = track(client.execute('w2'));
    client.destroy();
    await clock.advance();
    expect([...sent, unsent]).toMatchObject(
      ['unknown', 'not-applied', 'unknown', 'not-applied'].map((end) => failed('CLOSED', end)),
    );
  });

  test.each(['up', 'frozen', 'black hole'])(
    'leaves no timer and no connection when every replica is %s',
    async (state) => {
      const { cluster, clock, replicas, client, issue } = setUp();
      for (const replica of replicas) replica.state = state;
      await issue('w1');
      await clock.advance(1500);
      client.destroy();
      await clock.advance();
      expect([clock.timers, cluster.openConnections]).toEqual([[], []]);
    },
  );
});
