import { describe, expect } from 'vitest';
import { alertOf, restart } from '../support/accidents.js';
import {
  count,
  failureOf,
  read,
  restartAll,
  SimCluster,
  saveBackup,
  scenario,
} from '../support/simulator.js';

const DAY_MS = 86_400_000;
const YEAR_MS = 365 * DAY_MS;

async function expectToLast({ world }, client, ttlMs = 3000) {
  await client.put('brief', 'value', { ttlMs });
  await world.sleep(ttlMs - 200);
  expect(await read(client, 'brief')).toBe('value');
  await world.sleep(300);
  expect(await read(client, 'brief')).toBeUndefined();
}

/** Every clock is a year ahead for one write, and is then put right. */
async function runAhead({ cluster, client }) {
  for (const host of cluster.hosts) host.jumpClock(YEAR_MS);
  restartAll(cluster);
  await client.put('key', 'value');
  for (const host of cluster.hosts) host.jumpClock(-YEAR_MS);
}

describe('one wrong clock', () => {
  for (const size of [1, 3]) {
    scenario(
      `that jumps a year for one write does no harm among ${size}, and is named`,
      { size, seeds: 2 },
      async (run) => {
        const { client, leader } = run;
        await client.put('month', 'value', { ttlMs: 30 * DAY_MS });
        leader.jumpClock(YEAR_MS);
        await client.put('key', 'value');
        leader.jumpClock(-YEAR_MS);
        expect(await read(client, 'month')).toBe('value');
        await expectToLast(run, client);
        expect(leader.logged(/clock has jumped 365 days ahead/)).toHaveLength(1);
      },
    );
  }

  for (const role of ['leader', 'next leader']) {
    scenario(`that runs fast on the ${role} expires no key early`, { seeds: 1 }, async (run) => {
      const { world, client, leader, followers } = run;
      const fast = role === 'leader' ? leader : followers[0];
      // A time service may slew a clock by this much, and the monotonic clock follows it.
      const fromMs = world.nowMs;
      fast.process.monotonicMs = () => fromMs + 1.08 * (world.nowMs - fromMs);
      await client.put('key', 'value', { ttlMs: 40_000 });
      await world.sleep(38_000);
      await client.transferLeadership(fast.id);
      await world.sleep(500);
      expect(await read(client, 'key')).toBe('value');
    });
  }

  for (const [side, byMs] of [
    ['ahead of', YEAR_MS],
    ['behind', -YEAR_MS],
  ]) {
    scenario(
      `that stays ${side} the others does no harm, whoever is down`,
      { seeds: 2 },
      async (run) => {
        const {
          world,
          cluster,
          client,
          followers: [wrong, other],
        } = run;
        await client.put('month', 'value', { ttlMs: 30 * DAY_MS });
        wrong.jumpClock(byMs);
        await restart(cluster, wrong);
        await cluster.settled();
        await client.transferLeadership(wrong.id);
        await expectToLast(run, client);
        expect(alertOf(wrong, 'CLOCK_WRONG')).toContain(`replica ${wrong.id} is 365 days ${side}`);

        other.kill();
        await world.sleep(3000);
        await expectToLast(run, client);
        expect(await read(client, 'month')).toBe('value');
        expect((await failureOf(client.resetClock())).code).toBe('CLOCKS_DIFFER');

        wrong.jumpClock(-byMs);
        await cluster.until('the alert ends', () => !alertOf(wrong, 'CLOCK_WRONG'), 12_000);
      },
    );
  }
});

scenario(
  'a jump that lasts is believed, as after a suspend',
  { size: 1, seeds: 1 },
  async ({ world, client, leader }) => {
    await client.put('hour', 'value', { ttlMs: 3_600_000 });
    leader.jumpClock(DAY_MS);
    await world.sleep(10_100);
    expect(await read(client, 'hour')).toBeUndefined();
  },
);

describe('a log time that has run ahead', () => {
  scenario('is not set back to clocks that have just jumped', { seeds: 1 }, async (run) => {
    await runAhead(run);
    await run.world.sleep(200);
    for (const host of run.cluster.hosts) host.jumpClock(YEAR_MS);
    expect((await failureOf(run.client.resetClock())).code).toBe('CLOCKS_DIFFER');
  });

  scenario(
    'still lets keys expire on time, under load and after a restore',
    { seeds: 2 },
    async (run) => {
      const { world, cluster, client } = run;
      await runAhead(run);
      const stop = count(cluster.client());
      await expectToLast(run, client);
      await stop();
      expect(alertOf(cluster.leader, 'LOG_TIME_AHEAD')).toMatch(/365 days.*clock reset/);
      const restored = await SimCluster.start(world, 3, {}, await saveBackup(client));
      await expectToLast(run, restored.client());
    },
  );

  scenario(
    'is set back on request, and each key keeps the time that it had left',
    { seeds: 6, workMsMax: 30 },
    async (run) => {
      const { world, cluster, client, seed } = run;
      await runAhead(run);
      await client.put('gone', 'value', { ttlMs: 1 });
      await client.put('minute', 'value', { ttlMs: 20_000 });
      const resetting = client.resetClock();
      // The next leader may find the reset chosen, and not yet applied.
      await world.sleep(3 * seed);
      const { leader } = cluster;
      leader.kill();
      const visitor = cluster.client();
      await Promise.all([resetting, visitor.put('other', 'value')]);
      leader.start();
      await world.sleep(5000);
      expect(cluster.hosts.map((host) => alertOf(host, 'LOG_TIME_AHEAD'))).toEqual(
        Array(3).fill(undefined),
      );

      restartAll(cluster);
      expect(await read(client, 'gone')).toBeUndefined();
      expect(await read(client, 'minute')).toBe('value');
      // Only a log time that is right counts the time for which the cluster was down.
      for (const host of cluster.hosts) host.kill();
      await world.sleep(20_000);
      for (const host of cluster.hosts) host.start();
      expect(await read(cluster.client(), 'minute')).toBeUndefined();
      await cluster.settled();
    },
  );

  for (const [what, last] of [
    ['write', (client) => client.put('last', 'value')],
    ['reset', (client) => client.resetClock()],
  ]) {
    scenario(
      `stays set back when a deposed leader's ${what} is chosen after the reset`,
      { seeds: 2, replica: { paxos: { pipelineSlots: 8 } } },
      async (run) => {
        const { world, cluster, client } = run;
        await runAhead(run);
        await client.put('hour', 'value', { ttlMs: 3_600_000 });
        const deposed = await cluster.settled();
        const hasty = cluster.client(200, [deposed]);
        await hasty.put('first', 'value');
        cluster.isolate(deposed);
        const lost = [];
        for (let i = 0; i < 5; i++) {
          lost.push(failureOf(hasty.put(`key${i}`, 'value')));
          await world.sleep(10);
        }
        await Promise.all([...lost, failureOf(last(hasty))]);

        const others = cluster.others(deposed);
        await world.sleep(3000);
        await cluster.client(10_000, others).resetClock();
        cluster.leader.kill();
        cluster.network.heal();
        await world.sleep(3000);
        expect(await read(client, 'hour')).toBe('value');

        // A replica that starts from a snapshot reads later times as the others do.
        const [restarted] = cluster.others(cluster.leader).filter((host) => host.running);
        restarted.replica.snapshot();
        await world.sleep(500);
        await restart(cluster, restarted);
        await expectToLast(run, client);
        expect(await read(client, 'hour')).toBe('value');
      },
    );
  }
});
