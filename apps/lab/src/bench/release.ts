// This checkout against the first release, which is built from the git history.

import { type BenchResult, currentBuild, LocalCluster, releasedBuild } from '../local/index.js';
import { restartSeconds } from './drills.js';
import { cleanBench, median, type Pace, progress, repeat, type Table, using } from './figures.js';

const SLICE_MS = 125;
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
  await withPair('--preload --seconds 3', async (pair) => {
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

/**
 * The machine's speed drifts by more than the two differ. So both run the load at once, and each is
 * stopped, with its client, for every other slice of time.
 */
async function slicedRates(pair: Pair, flags: string): Promise<number[]> {
  const loads = pair.map((cluster) => cluster.command('bench', '--json', ...flags.split(' ')));
  const signal = (side: number, name: NodeJS.Signals): void => {
    const cluster = pair[side]!;
    for (const program of [loads[side]!, ...cluster.ids.map((id) => cluster.program(id))]) {
      program.process.kill(name);
    }
  };
  let running = 0;
  const slicing = setInterval(() => {
    signal(running, 'SIGSTOP');
    running = 1 - running;
    signal(running, 'SIGCONT');
  }, SLICE_MS);
  const outputs = await Promise.all(loads.map((load) => load.output())).finally(() => {
    clearInterval(slicing);
    signal(1 - running, 'SIGCONT');
  });
  return outputs.map((output) => {
    const { errors, opsPerSecond } = JSON.parse(output) as BenchResult;
    if (errors > 0) throw new Error(`bench ${flags}: ${errors} errors`);
    return 2 * opsPerSecond;
  });
}
