import { integer, runProgram } from '@psmr/cli';
import { Command } from 'commander';
import { checkHistoryFile } from './index.js';

await runProgram(
  new Command('check-history')
    .description('Checks that a history is linearizable. Exits 1 if it is not, or is undecided.')
    .argument('<file>', 'written by psmr-client bench --history')
    .option('--effort-max <units>', 'how far to search (default: 100000000)', integer(1))
    .action(async (file: string, options: { effortMax?: number }) => {
      const { verdict, explanation } = await checkHistoryFile(file, options);
      console.log(`${verdict}: ${explanation}`);
      if (verdict !== 'linearizable') process.exitCode = 1;
    }),
);
