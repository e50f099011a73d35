import { integer, runProgram, UsageError } from '@psmr/cli';
import { Command } from 'commander';

const program = new Command('tool').version('1.2.3');
program
  .command('show')
  .option('--batch-size <n>', '', integer(1, 9), 5)
  .option('--loud')
  .action((options) => console.log(JSON.stringify(options)));
program.command('misuse').action(() => Promise.reject(new UsageError('wrong; do it right')));
program.command('fail').action(() => Promise.reject(new Error('two\nlines \x1b[31m')));
program.command('crash').action(() => new Promise(() => setImmediate(() => JSON.parse('{'))));
program.command('flood').action(() => {
  setInterval(() => {}, 1000);
  process.stdout.write('x'.repeat(4_000_000));
});
await runProgram(program);
