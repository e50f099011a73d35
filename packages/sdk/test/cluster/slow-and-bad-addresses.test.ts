import { PsmrError } from '@psmr/core';
import { describe, expect } from 'vitest';
import { failureOf, scenario } from '../support/simulator.js';
import { hang, tappedClient } from '../support/tap.js';

const ONCE = { seeds: 1 };
const ROOMY = { seeds: 1, store: { capacityBytes: 64 * 1024 * 1024 } };
const VALUE = Buffer.alloc(512 * 1024, 'v');
const BYTES_PER_MS = 100;
const TRANSFER_MS = VALUE.length / BYTES_PER_MS;

const runs = (tap) => tap.sent.filter(([type]) => type === 'run');

async function timed(world, work) {
  const startMs = world.nowMs;
  await work();
  return world.nowMs - startMs;
}

describe('on a slow link', () => {
  for (const [leaderKind, reassures] of [
    ['that reports progress', true],
    ['that is silent meanwhile', false],
  ]) {
    scenario(
      `a large request is sent once to a leader ${leaderKind}`,
      ROOMY,
      async ({ world, cluster }) => {
        const { client, tap } = tappedClient(cluster);
        tap.showsProgress = reassures;
        tap.incoming = (message) => (reassures || message[0] !== 'alive' ? message : undefined);
        cluster.network.clients.bytesPerMs = BYTES_PER_MS;
        expect(await timed(world, () => client.put('k', VALUE))).toBeLessThan(1.1 * TRANSFER_MS);
        expect(runs(tap)).toHaveLength(1);
      },
    );
  }

  scenario('a large reply is asked for once', ROOMY, async ({ world, cluster, client: writer }) => {
    await writer.put('k', VALUE);
    const { client, tap } = tappedClient(cluster);
    cluster.network.clients.bytesPerMs = BYTES_PER_MS;
    expect(await timed(world, () => client.get('k'))).toBeLessThan(1.1 * TRANSFER_MS);
    expect(runs(tap)).toHaveLength(1);
  });

  scenario(
    'a backup takes little more than its transfer',
    ROOMY,
    async ({ world, cluster, client }) => {
      await client.put('k', VALUE);
      cluster.network.clients.bytesPerMs = BYTES_PER_MS;
      let bytes = 0;
      const tookMs = await timed(world, async () => {
        for await (const chunk of (await client.backup()).chunks) bytes += chunk.length;
      });
      expect(bytes).toBeGreaterThan(VALUE.length);
      expect(tookMs).toBeLessThan(1.2 * TRANSFER_MS);
    },
  );

  scenario(
    'the silence that is tolerated grows, and outlasts a reply',
    ROOMY,
    async ({ cluster, client: writer }) => {
      await writer.put('k', VALUE);
      const { client, tap } = tappedClient(cluster, { timeoutMs: 60_000 });
      tap.showsProgress = false;
      cluster.network.clients.bytesPerMs = BYTES_PER_MS;
      await client.get('k');
      tap.sent.length = 0;
      for (let i = 0; i < 3; i++) await client.get('k');
      expect(runs(tap)).toHaveLength(3);
    },
  );

  scenario(
    'a large request does not delay the move to a new leader',
    ROOMY,
    async ({ world, cluster, leader }) => {
      const { client } = tappedClient(cluster);
      await client.put('k', 'small');
      leader.powerCut();
      expect(await timed(world, () => client.put('k', VALUE))).toBeLessThan(3000);
    },
  );
});

scenario(
  'a connection that has gone dead is replaced, although its replica still leads',
  ONCE,
  async ({ world, cluster }) => {
    const { client, tap } = tappedClient(cluster);
    await client.incr('count');
    for (const connection of tap.connections) connection.mute = true;
    expect(await timed(world, () => client.incr('count'))).toBeLessThan(2000);
    expect(await client.incr('count')).toBe(3n);
  },
);

scenario(
  'a leader that only stalled is not sent the write again',
  { size: 1, seeds: 5, workMsMax: 200 },
  async ({ world, cluster, leader }) => {
    const { client, tap } = tappedClient(cluster);
    await client.incr('count');
    tap.sent.length = 0;
    leader.process.pause();
    const counting = client.incr('count');
    await world.sleep(2500);
    leader.process.resume();
    expect(await counting).toBe(2n);
    expect(runs(tap)).toHaveLength(1);
  },
);

scenario(
  'writes are not sent to a leader that has fallen silent',
  ONCE,
  async ({ world, cluster }) => {
    const { client } = tappedClient(cluster);
    await client.put('k', 'v');
    for (const host of cluster.hosts) host.powerCut();
    const sent = failureOf(client.put('k', 'sent'));
    await world.sleep(1500);
    const held = failureOf(client.put('k', 'held'));
    await world.sleep(4000);
    const late = failureOf(client.put('k', 'late'));
    expect(await Promise.all([sent, held, late])).toMatchObject([
      { code: 'UNREACHABLE', outcome: 'unknown' },
      { code: 'UNREACHABLE', outcome: 'not-applied' },
      { code: 'UNREACHABLE', outcome: 'not-applied' },
    ]);
  },
);

describe('one bad address', () => {
  scenario(
    'delays no connection if it is a black hole or frozen',
    ONCE,
    async ({ world, cluster, leader, followers }) => {
      const [hole, frozen] = ['hole:7400', followers[0].address];
      const addresses = [hole, frozen, followers[1].address];
      const { client, tap } = tappedClient(cluster, { cluster: addresses });
      tap.beforeDial = (address, signal) => address === hole && hang(signal);
      tap.incoming = (message, address) => (address === frozen ? undefined : message);
      expect(await timed(world, () => client.put('k', leader.address))).toBeLessThan(200);
    },
  );

  scenario(
    'is reached soon after it stops being a black hole',
    ONCE,
    async ({ world, cluster, leader }) => {
      const { client, tap } = tappedClient(cluster);
      const healedMs = world.nowMs + 5000;
      tap.beforeDial = (address, signal) =>
        address === leader.address && world.nowMs < healedMs && hang(signal);
      expect(await timed(world, () => client.put('k', 'v'))).toBeLessThan(6500);
    },
  );

  scenario(
    "is named, with the cause, if it is the leader's",
    ONCE,
    async ({ cluster, leader, followers }) => {
      const unknown = () =>
        Promise.reject(new PsmrError('UNREACHABLE', 'the host name is unknown'));
      for (const [fault, cause] of [
        [unknown, 'the host name is unknown'],
        [(signal) => hang(signal, 'the lookup is slow'), 'the lookup is slow'],
      ]) {
        const { client, tap } = tappedClient(cluster, {
          cluster: followers[0].address,
          timeoutMs: 3000,
        });
        tap.beforeDial = (address, signal) => address === leader.address && fault(signal);
        const { message } = await failureOf(client.get('k'));
        expect(message).toContain(leader.address);
        expect(message).toContain(cause);
        expect(message).not.toContain('majority');
      }
    },
  );

  scenario(
    'does not delay a status that has every member',
    ONCE,
    async ({ world, cluster, leader }) => {
      const { client, tap } = tappedClient(cluster, { cluster: ['hole:7400', leader.address] });
      tap.beforeDial = (address, signal) => address === 'hole:7400' && hang(signal);
      expect(await timed(world, () => client.status())).toBeLessThan(100);
    },
  );

  scenario('is shown by status with its cause', ONCE, async ({ world, cluster, leader }) => {
    const { client, tap } = tappedClient(cluster);
    tap.incoming = (message, address) => (address === leader.address ? undefined : message);
    const startMs = world.nowMs;
    const { replicas } = await client.status();
    expect(world.nowMs - startMs).toBeLessThan(3000);
    expect(replicas.filter(({ role }) => role === 'unreachable')).toMatchObject([
      { id: leader.id, error: expect.stringContaining('took the connection but does not answer') },
    ]);
  });
});

for (const lookupMs of [2000, 6000]) {
  scenario(
    `a client is served when each lookup takes ${lookupMs} ms`,
    ONCE,
    async ({ world, cluster, followers }) => {
      const timeoutMs = 5 * lookupMs;
      const { client, tap } = tappedClient(cluster, { cluster: followers[0].address, timeoutMs });
      tap.beforeDial = (_, signal) => Promise.race([world.sleep(lookupMs), hang(signal)]);
      await client.put('k', 'v');
      const { replicas } = await client.status();
      expect(replicas.map(({ role }) => role).sort()).toEqual(['follower', 'follower', 'leader']);
    },
  );
}

describe('a refusal reaches the user in its own words', () => {
  const full = { code: 'TOO_MANY_CLIENTS', message: expect.stringContaining('raise the limit') };

  scenario(
    'when the leader is full, and the client gets in once there is room',
    ONCE,
    async ({ world, cluster, leader }) => {
      const { client, tap } = tappedClient(cluster, { timeoutMs: 3000 });
      tap.beforeDial = async (address) => {
        if (address === leader.address) throw new PsmrError(full.code, 'raise the limit');
      };
      expect(await failureOf(client.put('k', 'v'))).toMatchObject({
        ...full,
        outcome: 'not-applied',
      });
      const waiting = client.put('k', 'v');
      await world.sleep(1000);
      tap.beforeDial = async () => {};
      await waiting;
    },
  );

  scenario('when the leader closes each connection with it', ONCE, async ({ cluster }) => {
    const { client, tap } = tappedClient(cluster, { timeoutMs: 200 });
    tap.outgoing = ([type], answer) => {
      if (type === 'run') answer(['error', full.code, 'raise the limit']);
      return type !== 'run';
    };
    expect(await failureOf(client.get('k'))).toMatchObject(full);
  });
});
