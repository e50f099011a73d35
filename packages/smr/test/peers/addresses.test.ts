import { readdressDirectory } from '@psmr/storage';
import { expect } from 'vitest';
import { fill, read, saveBackup, scenario } from '../support/simulator.js';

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
