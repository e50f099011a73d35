import { test } from 'vitest';
import { SimCluster } from '../src/sim/cluster/cluster.js';
import { World } from '../src/sim/world.js';

export { saveBackup } from '../src/sim/cluster/backup.js';
export { foundingMembership, SimCluster } from '../src/sim/cluster/cluster.js';

/** A test that runs on a simulated cluster, once for each of some seeds. */
export function scenario(name, { size = 3, seeds = 5, ...setup }, script) {
  test(name, async () => {
    for (let seed = 1; seed <= seeds; seed++) {
      const world = new World(seed);
      const play = async () => {
        const cluster = await SimCluster.start(world, size, setup);
        const { leader } = cluster;
        const followers = cluster.others(leader);
        await script({ world, cluster, leader, followers, client: cluster.client(), seed });
      };
      await world.run(play).catch((error) => {
        error.message = `seed ${seed}: ${error.message}`;
        throw error;
      });
    }
  });
}

export const read = async (client, key) => (await client.get(key))?.toString();

/** Resolves with the error that the request fails with. */
export const failureOf = (request) =>
  request.then(
    (value) => {
      throw new Error(`it succeeded, with ${value}`);
    },
    (error) => error,
  );

export async function fill(client, count, value = 'value') {
  for (let i = 0; i < count; i++) await client.put(`key${i}`, value);
}

/** Increments a counter until stopped, and resolves with how many were acknowledged. */
export function count(client) {
  let going = true;
  const counting = (async () => {
    let acknowledged = 0;
    for (; going; acknowledged++) await client.incr('count');
    return acknowledged;
  })();
  return () => {
    going = false;
    return counting;
  };
}

export function restartAll(cluster) {
  for (const host of cluster.hosts) host.powerCut();
  for (const host of cluster.hosts) host.start();
}

export const filesOf = (host, kind) =>
  host.disk.files('/data').filter((path) => new RegExp(`^/data/${kind}-\\d{16}$`).test(path));
