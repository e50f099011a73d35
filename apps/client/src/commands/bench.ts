import { duration, integer, share, size } from '@psmr/cli';
import { limits } from '@psmr/core';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { BenchFlags } from '../bench/plan.js';
import { connectionOf } from '../connection.js';

const EXAMPLES = `
Examples:
  psmr-client bench --seconds 10 --reads 0.5 --preload
  psmr-client bench --rate 20000 --json
  psmr-client bench --op incr --ops 100000 --keys-per-txn 4 --conflict 0.2
  psmr-client bench --workload workloada --seconds 30`;

export function addBenchCommand(program: Command): void {
  program
    .command('bench')
    .description('measure throughput and latency; overwrites key:0, key:1, …')
    .option('--seconds <s>', 'measure for this long (default: 10)', seconds)
    .option('--ops <n>', 'run exactly this many operations', integer(1))
    .option(
      '--warmup <s>',
      'run unmeasured first (default: a fifth of --seconds, at most 1)',
      seconds,
    )
    .option('--connections <n>', '(default: 4)', integer(1, 10_000))
    .option(
      '--inflight <n>',
      'unanswered operations, over all connections (default: 256)',
      integer(1, 250_000),
    )
    .option('--rate <per-second>', 'send on a schedule, and count latency from it', integer(1, 1e8))
    .option('--keys <n>', '(default: 100000)', integer(1, 1e9))
    .option('--value-bytes <size>', '(default: 100)', size)
    .option('--reads <share>', 'the share of operations that only read (default: 0)', share)
    .addOption(new Option('--op <op>', 'how to write (default: put)').choices(['put', 'incr']))
    .option(
      '--keys-per-txn <n>',
      'distinct keys in each operation (default: 1)',
      integer(1, limits.keysPerCommandMax),
    )
    .option('--conflict <share>', 'this share touches key:0, and the rest avoid it', share)
    .option(
      '--sleep-us <n>',
      'block a worker for each operation; needs --bench-commands',
      integer(0, 1e6),
    )
    .option(
      '--spin-us <n>',
      'keep a worker busy for each operation; needs --bench-commands',
      integer(0, 1e6),
    )
    .option('--workload <file>', 'run a YCSB workload, loading its records first')
    .option('--preload', 'write every key first')
    .option('--seed <n>', '(default: random)', integer(0, 2 ** 32 - 1))
    .option('--history <file>', 'record every operation, for a linearizability checker')
    .option('--json', 'print one line of JSON')
    .addHelpText('after', EXAMPLES)
    .action(async (flags: BenchFlags, command: Command) => {
      const { bench } = await import('../bench/run.js');
      await bench(flags, await connectionOf(command));
    });
}

/** Reads `2.5` as seconds, and a duration such as `2m` as it says. */
function seconds(text: string): number {
  if (/^\s*0+m?s\s*$/.test(text)) return 0;
  if (/[a-z]/i.test(text)) return duration(text) / 1000;
  if (/^\s*(\d{1,9}(\.\d+)?|\.\d+)\s*$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a number of seconds, such as 10 or 0.5.');
}
