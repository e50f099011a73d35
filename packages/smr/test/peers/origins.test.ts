import { describe, expect } from 'vitest';
import { alertOf, restart } from '../support/accidents.js';
import {
  fill,
  foundingMembership,
  read,
  SimCluster,
  saveBackup,
  scenario,
} from '../support/simulator.js';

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
