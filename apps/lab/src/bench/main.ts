import { mkdir, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { integer, runProgram } from '@psmr/cli';
import { Command, Option } from 'commander';
import { freePorts, LocalCluster } from '../local/index.js';
import { endurance, failover, scale } from './drills.js';
import { ETCD_PACKAGES, Etcd } from './etcd.js';
import { cleanBench, markdown, type Pace, progress, type Table, using } from './figures.js';
import { procedure } from './procedure.js';
import { listing, ranges } from './ranges.js';
import { redis } from './redis.js';
import { release } from './release.js';
import { overload, shapes, workers, ycsb } from './shapes.js';
import { tpcc } from './tpcc.js';
import { transfers } from './transfers.js';
import { compare, curve, type Rivals } from './versus.js';
import { idleWatches, watches } from './watches.js';

interface Options extends Pace {
  readonly only: string[];
  readonly ycsb?: string;
  readonly postgres?: string;
}

const etcdVersion = await Etcd.version();

const parts: Record<string, (options: Options) => Promise<Table>> = {
  versus: (options) =>
    withRivals(
      () => [],
      (rivals) => compare(rivals, options),
    ),
  curve: (options) =>
    withRivals(
      () => [],
      (rivals) => curve(rivals, options),
    ),
  async redis(options) {
    const base = (await freePorts(3)) - 1;
    const args = (id: number): string[] => ['--resp-port', `${base + id}`];
    return withRivals(args, (rivals) => redis(rivals, (id) => base + id, options));
  },
  ranges: (options) =>
    withRivals(
      () => [],
      (rivals) => ranges(rivals, options),
    ),
  listing,
  watches: (options) =>
    withRivals(
      () => [],
      (rivals) => watches(rivals, options),
    ),
  'idle-watches': idleWatches,
  release,
  workers,
  procedure,
  transfers: (options) => transfers(options.postgres, options),
  tpcc,
  shapes,
  ycsb: (options) => ycsb(options.ycsb, options),
  overload,
  failover,
  endurance,
  scale,
};

function withRivals(
  args: (id: number) => string[],
  use: (rivals: Rivals) => Promise<Table>,
): Promise<Table> {
  return using(LocalCluster.start({ args }), async (psmr) => {
    await cleanBench(psmr, '--preload --seconds 1');
    if (!etcdVersion) return use({ psmr, etcd: undefined });
    return using(Etcd.start(), (etcd) => use({ psmr, etcd }));
  });
}

async function run(options: Options): Promise<void> {
  const machine =
    `Node ${process.versions.node}, etcd ${etcdVersion ?? 'not installed'}, ` +
    `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
  console.log(machine);
  if (!etcdVersion)
    console.log(`To compare with etcd, on Debian: apt-get install ${ETCD_PACKAGES}`);
  await mkdir(options.out, { recursive: true });
  for (const name of options.only.includes('all') ? Object.keys(parts) : options.only) {
    const table = await parts[name]!(options);
    if (process.stderr.isTTY) progress('');
    console.log(`\n## ${name}\n\n${markdown(table)}`);
    const { seconds, rounds } = options;
    const json = JSON.stringify({ machine, seconds, rounds, table }, null, 2);
    await writeFile(join(options.out, `${name}.json`), `${json}\n`);
  }
  console.log(`\nJSON and plots are in ${options.out}`);
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
await runProgram(
  new Command('pnpm bench')
    .description('Measures real clusters on this machine. Run nothing else meanwhile.')
    .addOption(
      new Option('--only <parts...>', 'what to measure')
        .choices([...Object.keys(parts), 'all'])
        .default(['versus', 'curve']),
    )
    .option('--seconds <n>', 'the length of one run', integer(1, 600), 4)
    .option('--rounds <n>', 'how many runs each median is of', integer(1, 99), 3)
    .option('--ycsb <dir>', "the folder of YCSB's workload files")
    .option('--postgres <script>', 'runs transfers on PostgreSQL; see docs/performance.md')
    .option('--out <dir>', 'where JSON and plots go', 'results/bench')
    .action(run),
);
