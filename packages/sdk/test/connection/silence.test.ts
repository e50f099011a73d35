import { describe, expect, test } from 'vitest';
import { setUp } from '../support/fake-cluster.js';

const KiB = 1024;

/** How long the client keeps its connection from now on, if the leader says nothing on it. */
async function toleratedMs({ clock, connection }) {
  const [startMs, silent] = [clock.nowMs, connection()];
  while (!silent.closed && clock.nowMs < startMs + 20_000) await clock.advance(100);
  return clock.nowMs - startMs;
}

describe('a silent leader', () => {
  test('is sent no new command after a second, until it speaks', async () => {
    const { clock, issue, connection } = setUp();
    await issue('w1');
    await clock.advance(900);
    await issue('w2');
    await clock.advance(300);
    await issue('w3');
    expect(connection().messages).toEqual([['w1'], ['w2']]);
    await connection().say('alive');
    expect(connection().messages).toEqual([['w1'], ['w2'], ['w3']]);
  });

  test('is left for a newer one after a second, however large the request', async () => {
    const { cluster, clock, replicas, issue, connection } = setUp();
    await issue('w'.repeat(1024 * KiB));
    cluster.elect(replicas[1]);
    await clock.advance(1200);
    expect(connection().runs).toHaveLength(1);
    expect(cluster.openConnections).toEqual([connection()]);
  });

  test('keeps its connection while no other replica can be reached', async () => {
    const scene = setUp({ timeoutMs: 5000 });
    await scene.issue('w1');
    for (const replica of scene.replicas) replica.state = 'black hole';
    await scene.clock.advance(4000);
    expect(scene.connection().messages).toEqual([['w1']]);
  });

  test('gets time to speak on the old connection after it has greeted a new one', async () => {
    const { clock, replicas, issue, connection } = setUp();
    await issue('w1');
    const old = connection();
    replicas[0].dialError = 'UNREACHABLE';
    await clock.advance(3000);
    replicas[0].dialError = undefined;
    await clock.advance(400);
    expect(replicas[0].connections).toHaveLength(2);
    await old.say('alive');
    await clock.advance(900);
    expect(connection()).toBe(old);
  });

  test('that still leads gets a new connection, and more patience the next time', async () => {
    const scene = setUp({ timeoutMs: 60_000 });
    await scene.issue('w1');
    const firstMs = await toleratedMs(scene);
    expect(firstMs).toBeLessThan(2000);
    expect(scene.connection().runs).toMatchObject([{ writes: ['w1'], repeats: 1 }]);
    expect(await toleratedMs(scene)).toBeGreaterThan(1.8 * firstMs);
  });

  test('is given one more second for each 64 KiB that is unanswered', async () => {
    const scene = setUp();
    await scene.issue('w'.repeat(4 * 64 * KiB));
    const ms = await toleratedMs(scene);
    expect(ms).toBeGreaterThanOrEqual(5000);
    expect(ms).toBeLessThan(6000);
  });
});

describe('no other leader is looked for', () => {
  test.each([
    ['signs of life arrive', (connection) => connection.say('alive')],
    ['parts of a message arrive', (connection) => connection.listener.onProgress()],
    ['a large backlog shrinks', (connection) => (connection.unsentBytes -= KiB)],
  ])('while %s', async (_, showLife) => {
    const { cluster, clock, issue, connection } = setUp();
    await issue('w1');
    connection().unsentBytes = 1024 * KiB;
    for (let i = 0; i < 10; i++) {
      await clock.advance(400);
      await showLife(connection());
    }
    expect(cluster.connections).toHaveLength(1);
  });

  test('while no request waits', async () => {
    const { cluster, clock, issue, connection } = setUp();
    await issue('w1');
    await connection().answer({ w1: '' });
    await clock.advance(60_000);
    await issue('w2');
    await clock.advance(900);
    expect(cluster.connections).toHaveLength(1);
  });
});

test('a small backlog that shrinks is no sign of life, since the kernel takes it', async () => {
  const { cluster, clock, issue, connection } = setUp();
  await issue('w1');
  const silent = connection();
  for (silent.unsentBytes = 12 * KiB; silent.unsentBytes > 0; silent.unsentBytes -= KiB) {
    await clock.advance(100);
  }
  expect(cluster.connections.length).toBeGreaterThan(1);
});
