// How a cluster with the default settings bears failure, size and time.

import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LocalCluster } from '../local/index.js';
import {
  cleanBench,
  MiB,
  median,
  peakMiB,
  progress,
  repeat,
  type Table,
  using,
} from './figures.js';

/** From the leader's kill -9 until a client that was writing gets its next acknowledgement. */
export function failover(): Promise<Table> {
  return using(LocalCluster.start(), async (cluster) => {
    const client = cluster.client();
    const gapsMs = await repeat(20, async () => {
      progress('fail-over');
      await cluster.settled();
      const leader = await cluster.leader();
      for (let i = 0; i < 100; i++) await client.put('key', 'before');
      const startMs = performance.now();
      await cluster.kill(leader);
      await client.put('key', 'after');
      const gapMs = performance.now() - startMs;
      cluster.launch(leader);
      return gapMs;
    });
    return [{ kills: gapsMs.length, 'median ms': median(gapsMs), 'worst ms': Math.max(...gapsMs) }];
  });
}

/** Five minutes of overwrites at full load, and a sixth with one follower paused. */
export function endurance(): Promise<Table> {
  return using(LocalCluster.start(), async (cluster) => {
    const ballot = async (): Promise<number> =>
      Math.max(...(await cluster.status()).map((replica) => replica.ballot ?? 0));
    const firstBallot = await ballot();
    const leader = await cluster.leader();
    const follower = cluster.program(cluster.ids.find((id) => id !== leader) as number).process;
    const table: Table = [];
    for (let minute = 1; minute <= 6; minute++) {
      progress(`endurance, minute ${minute}`);
      follower.kill(minute === 6 ? 'SIGSTOP' : 'SIGCONT');
      const load = cleanBench(cluster, '--inflight 1024 --seconds 60 --warmup 0');
      const samples = await repeat(50, async () => {
        await sleep(1100);
        const memory = Math.max(...cluster.ids.map((id) => cluster.program(id).memoryBytes()));
        return { memory, disk: await directoryBytes(cluster.data(leader)) };
      });
      table.push({
        minute: minute === 6 ? '6, one follower paused' : `${minute}`,
        'writes/s': (await load).opsPerSecond,
        elections: (await ballot()) === firstBallot ? 'none' : 'some',
        'most memory, MiB': Math.max(...samples.map(({ memory }) => memory)) / MiB,
        'most disk, MiB': Math.max(...samples.map(({ disk }) => disk)) / MiB,
      });
    }
    return table;
  });
}

/** Snapshots, restarts and memory with 1 and 10 million keys of 100 bytes. */
export async function scale(): Promise<Table> {
  const table: Table = [];
  for (const keys of [1_000_000, 10_000_000]) {
    progress(`${keys} keys`);
    table.push(await using(LocalCluster.start(), (cluster) => measureScale(cluster, keys)));
  }
  return table;
}

async function measureScale(cluster: LocalCluster, keys: number): Promise<Table[number]> {
  await cleanBench(cluster, `--keys ${keys} --preload --ops 1`);
  const leader = await cluster.leader();
  const snapshots = (): string[] => cluster.program(leader).stderr.match(/"durationMs":\d+/g) ?? [];
  // The load goes on until the leader has taken two more, so at least one falls wholly within it.
  let stallMs = 0;
  for (const wanted = snapshots().length + 2; snapshots().length < wanted; ) {
    const { maxMs } = await cleanBench(cluster, `--keys ${keys} --seconds 10 --warmup 0`);
    stallMs = Math.max(stallMs, Number(maxMs));
  }
  const snapshotMs = Number(snapshots().at(-1)?.split(':')[1]);
  const memory = peakMiB(cluster);
  return {
    keys,
    'snapshot, s': snapshotMs / 1000,
    'slowest request, ms': stallMs,
    'restart of all three, s': await restartSeconds(cluster, keys),
    'peak MiB': Math.max(memory, peakMiB(cluster)),
  };
}

/** From a kill -9 of all replicas until the last of the preloaded keys can be read. */
export async function restartSeconds(cluster: LocalCluster, keys: number): Promise<number> {
  await Promise.all(cluster.ids.map((id) => cluster.kill(id)));
  const startMs = performance.now();
  for (const id of cluster.ids) cluster.launch(id);
  const value = await cluster.client({ timeoutMs: 300_000 }).get(`key:${keys - 1}`);
  if (!value) throw new Error('a key was lost in the restart');
  const seconds = (performance.now() - startMs) / 1000;
  await cluster.settled();
  return seconds;
}

async function directoryBytes(path: string): Promise<number> {
  // A file may be deleted between the listing and the look at it.
  const sizeOf = (name: string): Promise<number> =>
    stat(join(path, name)).then(
      ({ size }) => size,
      () => 0,
    );
  const sizes = await Promise.all((await readdir(path)).map(sizeOf));
  return sizes.reduce((sum, size) => sum + size, 0);
}
