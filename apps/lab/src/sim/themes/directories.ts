// Replicas that are started from the wrong directory, or at another address.

import { restoredSnapshot } from '@psmr/smr';
import { readdressDirectory } from '@psmr/storage';
import { Ledger } from '../checks/ledger.js';
import { chunksOf, type SavedBackup, saveBackup } from '../cluster/backup.js';
import { foundingMembership, SimCluster } from '../cluster/cluster.js';
import { DATA, Host } from '../cluster/host.js';
import type { World } from '../world.js';
import type { Theme } from './theme.js';

/** The faults begin as soon as the follower has been told, so they hit it while it refills. */
export const olderDirectory: Theme = {
  name: 'start a follower from an older copy of its directory',
  chance: 0.08,
  needsPeers: true,
  async begin({ world, random, cluster, nemesis, recorder }) {
    const follower = random.pick(cluster.others(await cluster.settled()));
    const copy = follower.copyDirectory();
    if (random.chance(0.5)) {
      const [successor] = cluster.others(follower, await cluster.settled());
      const client = cluster.client();
      // Under another theme's load, it is refused whenever the successor is a large batch behind.
      const handOver = (triesLeft: number): Promise<void> =>
        client.transferLeadership(successor!.id).catch((error: unknown) => {
          if (triesLeft === 0) throw error;
          return world.sleep(200).then(() => handOver(triesLeft - 1));
        });
      await handOver(20);
      await client.close();
    }
    await recorder.visit([{ op: 'put', key: 'a', value: recorder.freshValue() }]);
    await cluster.settled();
    // A peer can tell only once it has heard how far the follower got.
    await world.sleep(200);
    follower.putBack(copy);
    nemesis.claimLoss(follower);
    follower.start();
    for (const endMs = world.nowMs + 3000; !cluster.report(follower)?.repairing; ) {
      if (world.nowMs > endMs) throw new Error('old directory: the follower went on voting');
      await world.sleep(0.5);
    }
    // Until the repair is on its disk, a crash of every replica would leave nobody who can tell.
    await world.sleep(50);
    return {};
  },
};

/** For a while, a replica that was restored from another cluster's backup takes a member's place. */
export const otherOrigin: Theme = {
  name: 'start a replica of another origin',
  chance: 0.08,
  needsPeers: true,
  async begin({ world, cluster, nemesis }) {
    const backup = await foreignBackup(world);
    const founders = foundingMembership(cluster.hosts.length);
    let dismiss: (() => void) | undefined;
    const intrude = async (host: Host): Promise<void> => {
      const { network, setup } = cluster;
      const stranger = new Host(host.id, { world, network, setup, ledger: new Ledger(world) });
      let present = true;
      const leave = (): void => {
        if (!present) return;
        present = false;
        dismiss = undefined;
        const { ballot = 0, commitIndex = 0 } = stranger.replica?.status() ?? {};
        if (
          ballot > 0 ||
          commitIndex > restoredSnapshot({ ...backup, chunks: chunksOf(backup) }).slot
        )
          world.fail('origin: a stranger took part');
        stranger.kill();
        nemesis.release(host);
      };
      dismiss = leave;
      await stranger.init(founders, backup);
      stranger.start();
      nemesis.later(4000, leave);
    };
    return {
      strike(host) {
        // Two strangers would share an origin, and could be a majority.
        if (dismiss || host.id > founders.members.length) return false;
        nemesis.withhold(host);
        intrude(host).catch((error) => world.fail(error));
        return true;
      },
      calm: () => dismiss?.(),
    };
  },
};

async function foreignBackup(world: World): Promise<SavedBackup> {
  const foreign = await SimCluster.start(world, 1);
  const client = foreign.client();
  await client.put('a', 'foreign');
  const backup = await saveBackup(client);
  await client.close();
  for (const host of foreign.hosts) host.kill();
  return backup;
}

export const readdress: Theme = {
  name: 'move every replica to a new address',
  chance: 0.08,
  begin: ({ world, cluster, nemesis }) => ({
    async finish() {
      const members = cluster.report(await cluster.settled())?.membership.members ?? [];
      const addresses = Object.fromEntries(members.map(({ id }) => [id, `moved${id}:7400`]));
      const hosts = cluster.hosts.filter(({ id }) => id in addresses);
      for (const host of hosts) nemesis.withhold(host);
      for (const host of hosts) {
        await readdressDirectory(DATA, addresses, { disk: host.disk });
        host.address = addresses[host.id]!;
      }
      for (const host of hosts) nemesis.release(host);
      await cluster.settled();
      // Restarts make replicas let go of what `readdress` left, once the log has the addresses.
      for (let left = 2; left > 0; left--) {
        await world.sleep(200);
        for (const host of hosts) nemesis.crash(host, 'powerCut', 50);
        await cluster.settled();
      }
    },
  }),
};
