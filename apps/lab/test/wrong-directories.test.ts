import { readdressDirectory } from '@psmr/storage';
import { describe, expect } from 'vitest';
import { alertOf, restart } from './accidents.js';
import { fill, foundingMembership, read, SimCluster, saveBackup, scenario } from './scenario.js';

describe('replicas that did not begin alike', () => {
  scenario('refuse each other when one was restored and two are empty', {}, async (run) => {
    await fill(run.client, 5);
    const backup = await saveBackup(run.client);
    const cluster = new SimCluster(run.world);
    const restored = await cluster.addHost(1, foundingMembership(3), backup);
    for (const id of [2, 3]) await cluster.addHost(id, foundingMembership(3));
    const client = cluster.client();
    await client.put('acknowledged', 'value');
    await restart(cluster, cluster.leader);
    await run.world.sleep(3000);

    expect(await read(client, 'acknowledged')).toBe('value');
    expect(await read(client, 'key0')).toBeUndefined();
    expect(restored.replica.unreadiness()).toBe('no leader');
    expect(alertOf(restored, 'DIFFERENT_ORIGIN')).toMatch(
      /began empty and this replica from a backup/,
    );
    for (const host of cluster.others(restored)) {
      expect(alertOf(host, 'DIFFERENT_ORIGIN')).toMatch(/replica 1 began from a backup/);
    }
  });

  scenario(
    'refuse each other when they were restored from two backups',
    { seeds: 2 },
    async (run) => {
      await run.client.put('key', 'first');
      const first = await saveBackup(run.client);
      await run.client.put('key', 'second');
      const second = await saveBackup(run.client);
      const cluster = new SimCluster(run.world);
      const odd = await cluster.addHost(1, foundingMembership(3), second);
      for (const id of [2, 3]) await cluster.addHost(id, foundingMembership(3), first);
      expect(await read(cluster.client(), 'key')).toBe('first');
      await cluster.until('it says why', () => alertOf(odd, 'DIFFERENT_ORIGIN'));
      expect(odd.replica.status().leaderId).toBeNull();
    },
  );

  scenario(
    'refuse each other when they were given different founders',
    { seeds: 2 },
    async (run) => {
      const cluster = new SimCluster(run.world);
      const odd = await cluster.addHost(1, foundingMembership(5));
      for (const id of [2, 3]) await cluster.addHost(id, foundingMembership(3));
      await cluster.client().put('key', 'value');
      const alert = await cluster.until('it says why', () => alertOf(odd, 'DIFFERENT_ORIGIN'));
      expect(alert).toMatch(/other ids in --peers/);
      expect(odd.replica.status().commitIndex).toBe(0);
    },
  );

  scenario(
    'do not include one that joined a restored cluster, or was repaired',
    { seeds: 2 },
    async (run) => {
      await fill(run.client, 5);
      const cluster = await SimCluster.start(run.world, 3, {}, await saveBackup(run.client));
      await cluster.client().addMember(4, 'replica4:7400');
      await cluster.addHost(4, cluster.leader.replica.status().membership);
      const [repaired] = cluster.others(cluster.leader);
      repaired.kill();
      await repaired.repair();
      repaired.start();
      await cluster.settled();
      expect(cluster.hosts.flatMap((host) => host.logged(/refuse each other/))).toEqual([]);
    },
  );
});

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

scenario(
  'intact directories serve again on new addresses after readdress',
  { seeds: 3 },
  async ({ cluster, client, seed }) => {
    await client.addMember(4, 'replica4:7400');
    await cluster.addHost(4, cluster.leader.replica.status().membership);
    await fill(client, 3);
    await cluster.until('it votes', () => cluster.hosts[3].replica?.status().role === 'follower');
    if (seed > 1) await saveBackup(client);

    for (const place of ['moved', 'again']) {
      const addresses = Object.fromEntries(
        cluster.hosts.map(({ id }) => [id, `${place}${id}:7400`]),
      );
      for (const host of cluster.hosts) host.kill();
      for (const host of cluster.hosts) {
        await readdressDirectory('/data', addresses, { disk: host.disk });
        host.address = addresses[host.id];
        host.start();
      }
      // The second and third starts come after the log has the addresses, and then without the list.
      for (let start = 0; start < 3; start++) {
        const visitor = cluster.client(10_000, [cluster.hosts[start]]);
        await visitor.incr(place);
        await cluster.world.sleep(500);
        const { members } = (await visitor.status()).membership;
        expect(members.map(({ address }) => address)).toEqual(Object.values(addresses));
        await visitor.close();
        for (const host of cluster.hosts) host.powerCut();
        for (const host of cluster.hosts) host.start();
      }
      expect(await read(cluster.client(), 'key2')).toBe('value');
    }
  },
);
