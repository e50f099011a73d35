// This checkout against the first release, which is built from the git history.

import { currentBuild, LocalCluster, releasedBuild } from '../local/index.js';
import { restartSeconds } from './drills.js';
import { cleanBench, median, type Pace, progress, repeat, type Table, using } from './figures.js';
import { slicedRates } from './slices.js';

const STORED_KEYS = 3_000_000;

type Pair = readonly [released: LocalCluster, current: LocalCluster];

const works = [
  { name: 'overwrites a second, 256 in flight', flags: '--inflight 256' },
  { name: 'overwrites a second, 1,024 in flight', flags: '--inflight 1024' },
  { name: 'reads a second, 256 in flight', flags: '--inflight 256 --reads 1' },
  { name: 'new keys a second, 256 in flight', flags: '--inflight 256 --keys 1000000000' },
  { name: 'new keys a second, 1,024 in flight', flags: '--inflight 1024 --keys 1000000000' },
];

export async function release({ seconds, rounds }: Pace): Promise<Table> {
  const table: Table = [];
  // A replica on two shared cores takes about this long to compile its hot code.
  await withPair('--preload --seconds 15', async (pair) => {
    for (const { name, flags } of works) {
      progress(name);
      const run = `${flags} --seconds ${2 * seconds} --warmup 2`;
      table.push(row(name, await repeat(rounds, () => slicedRates(pair, run))));
    }
  });
  await withPair(`--keys ${STORED_KEYS} --inflight 1024 --preload --ops 1`, async (pair) => {
    progress('restarts');
    const restarts = await repeat(rounds, async () => [
      await restartSeconds(pair[0], STORED_KEYS),
      await restartSeconds(pair[1], STORED_KEYS),
    ]);
    table.push(row('a restart of all three with 3 million keys, s', restarts));
    const bytesPerKey = pair.map(
      (cluster) => median(cluster.ids.map((id) => cluster.program(id).memoryBytes())) / STORED_KEYS,
    );
    table.push(row('resident bytes for each key, after that', [bytesPerKey]));
  });
  return table;
}

async function withPair(firstFlags: string, use: (pair: Pair) => Promise<void>): Promise<void> {
  return using(LocalCluster.start({ build: await releasedBuild() }), (released) =>
    using(LocalCluster.start({ build: currentBuild }), async (current) => {
      for (const cluster of [released, current]) await cleanBench(cluster, firstFlags);
      await use([released, current]);
    }),
  );
}

function row(work: string, runs: readonly (readonly number[])[]): Table[number] {
  return {
    work,
    release: median(runs.map(([released]) => released!)),
    now: median(runs.map(([, current]) => current!)),
    ratio: median(runs.map(([released, current]) => current! / released!)),
  };
}
