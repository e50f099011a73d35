import { integer, runProgram } from '@psmr/cli';
import { Command } from 'commander';
import { type Outcome, runJob } from './jobs.js';
import { type Summary, simulate } from './simulate.js';

const counts = ['events', 'acknowledged', 'unknown', 'elections', 'membershipChanges'] as const;

interface Options {
  readonly seeds: number;
  readonly from: number;
  readonly seed?: number;
  readonly jobs: number;
  readonly keepGoing?: boolean;
}

async function replay(seed: number): Promise<void> {
  const summary = await simulate(seed, console.log).catch((error: Error) => {
    console.log(`seed ${seed} failed: ${error.message}`);
    throw new Error(`seed ${seed} failed`);
  });
  console.log(`seed ${seed} passed: ${totalsOf([summary])}`);
}

async function runMany({ seeds, from, jobs, keepGoing }: Options): Promise<void> {
  const last = from + seeds - 1;
  const summaries: Summary[] = [];
  const failed: number[] = [];
  let next = from;
  const nextSeed = () => (next <= last && (keepGoing || failed.length === 0) ? next++ : undefined);
  const onOutcome = (outcome: Outcome): void => {
    if (process.stderr.isTTY) process.stderr.write(`seed ${outcome.seed}\r`);
    if ('summary' in outcome) summaries.push(outcome.summary);
    else {
      failed.push(outcome.seed);
      console.log(`seed ${outcome.seed} failed: ${outcome.failure}`);
    }
  };
  await Promise.all(Array.from({ length: jobs }, () => runJob(nextSeed, onOutcome)));
  if (failed.length > 0) {
    const tally = `${failed.length} of ${failed.length + summaries.length} seeds failed`;
    throw new Error(`${tally}; replay one with: pnpm sim --seed ${Math.min(...failed)}`);
  }
  console.log(`seeds ${from} to ${last} passed: ${totalsOf(summaries)}`);
}

function totalsOf(summaries: readonly Summary[]): string {
  return counts
    .map((name) => `${summaries.reduce((sum, one) => sum + one[name], 0)} ${name}`)
    .join(', ');
}

await runProgram(
  new Command('pnpm sim')
    .description('Runs the real replica and client on a simulated network, clock and disk.')
    .option('--seeds <n>', 'how many runs', integer(1), 10_000)
    .option('--from <n>', 'the first seed', integer(0), 1)
    .option('--jobs <n>', 'how many processes share the runs', integer(1, 256), 1)
    .option('--keep-going', 'list every seed that fails, instead of stopping at the first')
    .option('--seed <n>', 'replay one run, with a trace', integer(0))
    .action((options: Options) =>
      options.seed === undefined ? runMany(options) : replay(options.seed),
    ),
);
