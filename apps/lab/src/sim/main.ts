import { integer, runProgram } from '@psmr/cli';
import { Command } from 'commander';
import { type Summary, simulate } from './simulate.js';

const counts = ['events', 'acknowledged', 'unknown', 'elections', 'membershipChanges'] as const;

async function run({
  seeds,
  from,
  seed,
}: {
  seeds: number;
  from: number;
  seed?: number;
}): Promise<void> {
  const summaries: Summary[] = [];
  const [first, last] = seed === undefined ? [from, from + seeds - 1] : [seed, seed];
  for (let current = first; current <= last; current++) {
    if (process.stderr.isTTY) process.stderr.write(`seed ${current}\r`);
    try {
      summaries.push(await simulate(current, seed === undefined ? undefined : console.log));
    } catch (error) {
      console.log(`seed ${current} failed: ${(error as Error).message}`);
      throw new Error(`replay it with: pnpm sim --seed ${current}`);
    }
  }
  const totals = counts.map(
    (name) => `${summaries.reduce((sum, one) => sum + one[name], 0)} ${name}`,
  );
  console.log(`seeds ${first} to ${last} passed: ${totals.join(', ')}`);
}

await runProgram(
  new Command('pnpm sim')
    .description('Runs the real replica and client on a simulated network, clock and disk.')
    .option('--seeds <n>', 'how many runs', integer(1), 10_000)
    .option('--from <n>', 'the first seed', integer(0), 1)
    .option('--seed <n>', 'replay one run, with a trace', integer(0))
    .action(run),
);
