import { register } from 'node:module';
import { integer, runProgram, UsageError } from '@psmr/cli';
import { Command } from 'commander';
import { mutantsOf } from './mutants.js';
import { sources } from './subject.js';
import { firstFailure, prepareTrials } from './trials.js';

interface Options {
  readonly randomSeeds: number;
  readonly simSeeds: number;
  readonly list?: boolean;
  readonly verbose?: boolean;
}

async function run(patterns: string[], options: Options): Promise<void> {
  const mutants = [...sources]
    .flatMap(([file, source]) => mutantsOf(file, source))
    .filter(({ name }) => patterns.length === 0 || patterns.some((text) => name.includes(text)));
  if (mutants.length === 0) throw new UsageError('no mutant has that in its name; see --list');
  if (options.list) {
    for (const { name } of mutants) console.log(name);
    return;
  }

  register('./hooks.js', import.meta.url);
  process.env.PAXOS_SEEDS = `${options.randomSeeds}`;
  // Most mutants end in a thrown error, and nobody reads its stack.
  Error.stackTraceLimit = 0;
  const trials = await prepareTrials(options.simSeeds);
  const counts = { tests: 0, simulator: 0, survived: 0 };
  for (const mutant of mutants) {
    const failed = await firstFailure(mutant, trials);
    counts[failed?.kind ?? 'survived']++;
    if (!failed) console.log(`survived  ${mutant.name}`);
    else if (options.verbose || failed.kind === 'simulator') {
      console.log(`caught    ${mutant.name}\n          by ${failed.kind}: ${failed.name}`);
    }
  }
  console.log(
    `${mutants.length} mutants: ${counts.tests} caught by tests, ` +
      `${counts.simulator} by the simulator, ${counts.survived} survived`,
  );
}

await runProgram(
  new Command('pnpm mutate')
    .description('Makes small changes to the built Paxos, and lists those that nothing notices.')
    .argument('[text...]', 'only mutants with one of these in their name, such as leader.js')
    .option('--random-seeds <n>', 'runs of the random Paxos test for each mutant', integer(1), 24)
    .option(
      '--sim-seeds <n>',
      'runs of the simulator for each that passes the tests',
      integer(0),
      3,
    )
    .option('--list', 'print the names of the mutants, and run nothing')
    .option('--verbose', 'also say what caught each mutant')
    .action(run),
);
