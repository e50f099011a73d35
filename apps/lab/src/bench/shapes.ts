// psmr alone, away from the standard work.

import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LocalCluster } from '../local/index.js';
import {
  cleanBench,
  medians,
  type Pace,
  peakMiB,
  progress,
  repeat,
  type Table,
  using,
} from './figures.js';
import { measure } from './versus.js';

interface Shape {
  readonly name: string;
  readonly flags: string;
  readonly size?: number;
  readonly preload?: boolean;
}

const standard: Shape[] = [
  { name: 'the standard writes', flags: '--inflight 256' },
  { name: '5 replicas', flags: '--inflight 256', size: 5 },
  { name: '256 connections', flags: '--inflight 256 --connections 256' },
  { name: '1,000 connections', flags: '--inflight 1000 --connections 1000' },
  { name: '4 KiB values, 10,000 keys', flags: '--inflight 256 --value-bytes 4096 --keys 10000' },
  { name: '256 KiB values, 200 keys', flags: '--inflight 16 --value-bytes 262144 --keys 200' },
  { name: '10 million keys', flags: '--inflight 256 --keys 10000000', preload: true },
];

export function shapes(pace: Pace): Promise<Table> {
  return measureShapes(standard, pace);
}

export async function ycsb(directory: string | undefined, pace: Pace): Promise<Table> {
  if (!directory) return [{ skipped: "give --ycsb the folder of YCSB's workload files" }];
  const paths = [...'abcdef'].map((letter) => join(directory, `workload${letter}`));
  await Promise.all(paths.map((path) => readFile(path)));
  const workloads = paths.map((path) => ({
    name: `YCSB ${path.at(-1)?.toUpperCase()}`,
    flags: `--inflight 256 --workload ${path}`,
  }));
  return measureShapes(workloads, pace);
}

async function measureShapes(list: Shape[], { seconds, rounds }: Pace): Promise<Table> {
  const table: Table = [];
  for (const { name, flags, size, preload } of list) {
    progress(name);
    await using(LocalCluster.start({ size }), async (cluster) => {
      if (preload) await cleanBench(cluster, `${flags} --preload --ops 1`);
      const run = `${flags} --seconds ${seconds} --warmup 1`;
      const { opsPerSecond, p50Ms, p99Ms } = medians(
        await repeat(rounds, () => measure(cluster, run)),
      );
      const memory = peakMiB(cluster);
      table.push({
        work: name,
        'ops/s': opsPerSecond,
        'p50 ms': p50Ms,
        'p99 ms': p99Ms,
        'peak MiB': memory,
      });
    });
  }
  return table;
}

/** Finds the peak in a closed loop, and then offers twice that at a fixed rate. */
export function overload({ seconds, rounds }: Pace): Promise<Table> {
  return using(LocalCluster.start(), async (cluster) => {
    const runs = await repeat(rounds, async () => {
      progress('overload');
      const peak = (await cleanBench(cluster, `--inflight 4096 --seconds ${seconds} --warmup 1`))
        .opsPerSecond;
      const flags = `--rate ${Math.round(2 * peak)} --inflight 65536 --seconds ${2 * seconds} --warmup 1`;
      const { opsPerSecond, errors, errorsByCode, unsent } = await cluster.bench(flags.split(' '));
      const refused = (errorsByCode as Record<string, number>).OVERLOADED ?? 0;
      return {
        'peak ops/s': peak,
        'ops/s when offered twice that': opsPerSecond,
        'share of the peak': opsPerSecond / peak,
        'held back': Number(unsent),
        refused,
        'other errors': errors - refused,
      };
    });
    return [{ ...medians(runs), 'peak MiB': peakMiB(cluster) }];
  });
}

/** Transactions that each block for a millisecond: 8 workers against 1. */
export function workers({ seconds, rounds }: Pace): Promise<Table> {
  const start = (count: number): Promise<LocalCluster> =>
    LocalCluster.start({ args: ['--bench-commands', '--workers', `${count}`] });
  const rate = async (cluster: LocalCluster): Promise<number> =>
    (await cleanBench(cluster, `--sleep-us 1000 --seconds ${seconds}`)).opsPerSecond;
  return using(start(1), (narrow) =>
    using(start(8), async (wide) => {
      progress('workers');
      // Each worker thread compiles the hot code for itself, which takes the first few seconds.
      await rate(wide);
      const runs = await repeat(rounds, async () => ({
        one: await rate(narrow),
        eight: await rate(wide),
      }));
      const { one, eight } = medians(runs);
      return [{ '1 worker, ops/s': one, '8 workers': eight, ratio: eight / one }];
    }),
  );
}
