import { randomInt } from 'node:crypto';
import { integer, runProgram } from '@psmr/cli';
import { Command } from 'commander';
import { type ChaosOptions, chaos } from './chaos.js';

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
await runProgram(
  new Command('pnpm chaos')
    .description(
      'Gives real replicas crashes, bad links, full disks and wrong clocks under load, and checks the result.',
    )
    .option('--seconds <n>', 'how long', integer(1, 3600), 60)
    .option('--rate <n>', "operations a second in bench's load", integer(1, 20_000), 3000)
    .option('--only <text>', 'make only the faults whose name has this in it, such as "disk"')
    .option(
      '--seed <n>',
      'picks the faults; real timing still varies',
      integer(0),
      randomInt(2 ** 30),
    )
    .action(async (options: ChaosOptions) => {
      console.log(`seed ${options.seed}`);
      await chaos(options, console.log);
    }),
);
