import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { describe, expect } from 'vitest';
import { failureOf, read, scenario } from '../support/simulator.js';

describe('sessions', () => {
  scenario(
    'age by log time, and a client opens another unnoticed',
    { replica: { sessions: { idleMs: 5000 } } },
    async ({ world, cluster, client, leader }) => {
      await client.incr('count');
      await world.sleep(60_000);
      expect(leader.replica.stats().sessions).toBe(1);
      await cluster.client().put('time', 'moves');
      expect(leader.replica.stats().sessions).toBe(1);
      expect(await Promise.all([client.incr('count'), read(client, 'count')])).toEqual([2n, '2']);
    },
  );

  scenario(
    'are bounded, and a retry that outlives one is unknown, not repeated',
    { replica: { sessions: { countMax: 2 } } },
    async ({ world, cluster, client, leader }) => {
      await client.incr('count');
      for (const stream of cluster.network.streams()) stream.mute = true;
      const retried = failureOf(client.incr('count'));
      await world.sleep(50);
      for (let i = 0; i < 5; i++) await cluster.client().put('key', 'value');
      expect(leader.replica.stats().sessions).toBe(2);
      expect(await retried).toMatchObject({ code: 'SESSION_EXPIRED', outcome: 'unknown' });
      expect(await read(client, 'count')).toBe('2');
    },
  );

  scenario(
    'serve a crowd of more clients than they can be, whose commands each run alone',
    { seeds: 2, replica: { sessions: { countMax: 2 } } },
    async ({ cluster }) => {
      const deploys = Array.from({ length: 15 }, () =>
        cluster
          .client()
          .execute({ op: 'deploy', bundle: `${BUNDLE_HEADER}\nexports.p = { run() {} };` }),
      );
      for (const { reason } of await Promise.allSettled(deploys)) expect(reason).toBeUndefined();
    },
  );

  scenario(
    'end when their client closes, which first drains',
    { seeds: 1 },
    async ({ world, cluster, client, leader }) => {
      const writing = client.put('key', 'value');
      await client.close();
      await writing;
      expect(await failureOf(client.get('key'))).toMatchObject({ code: 'CLOSED' });
      await world.sleep(100);
      expect(leader.replica.stats().sessions).toBe(0);
      expect(await read(cluster.client(), 'key')).toBe('value');
    },
  );
});
