import { describe, expect } from 'vitest';
import { alertOf, restart } from '../support/accidents.js';
import { fill, read, scenario } from '../support/simulator.js';

describe('a replica that starts from an old copy of its directory', () => {
  scenario(
    'votes in no election until it has refilled',
    {},
    async ({ world, cluster, client, leader, followers }) => {
      const [old, other] = followers;
      await fill(client, 3);
      const copy = old.copyDirectory();
      // Only the leader and the old directory ever hold this write.
      cluster.isolate(other);
      await client.put('acknowledged', 'value');
      cluster.network.filter = (_from, to, { values }) => to !== old.id || !values?.length;
      old.putBack(copy);
      old.start();
      await cluster.until('it notices', () => old.replica?.status().repairing, 2000);
      expect(alertOf(old, 'OLD_DIRECTORY')).toMatch(/old copy/);

      leader.kill();
      await world.sleep(100);
      await restart(cluster, old);
      cluster.network.filter = undefined;
      cluster.network.heal();
      await world.sleep(5000);
      expect(cluster.leader).toBeUndefined();

      leader.start();
      await cluster.settled();
      expect(await read(client, 'acknowledged')).toBe('value');
    },
  );

  scenario(
    'refills from a live leader, and then votes again',
    {},
    async ({ cluster, client, leader, followers: [old] }) => {
      const copy = old.copyDirectory();
      await fill(client, 10);
      await cluster.settled();
      await client.put('last', 'value');
      old.putBack(copy);
      old.start();
      await cluster.until('it notices', () => old.logged(/old copy/).length > 0, 2000);
      await cluster.settled();
      leader.kill();
      expect(await read(client, 'key9')).toBe('value');
      expect(alertOf(old, 'OLD_DIRECTORY')).toBeUndefined();
      expect(old.logged(/old copy/)).toHaveLength(1);
    },
  );

  scenario(
    'is noticed by peers that have been restarted since',
    {},
    async ({ world, cluster, client, followers: [old] }) => {
      const copy = old.copyDirectory();
      await fill(client, 10);
      await world.sleep(3000);
      old.putBack(copy);
      for (const host of cluster.others(old)) await restart(cluster, host);
      old.start();
      await cluster.until('it notices', () => old.logged(/old copy/).length > 0, 5000);
      await cluster.settled();
    },
  );
});
