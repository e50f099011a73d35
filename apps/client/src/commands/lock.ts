import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { duration, UsageError } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import type { Client, Lock } from '@psmr/sdk';
import type { Command } from 'commander';
import { withClient } from '../connection.js';

const PASSED_ON = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;
/** How long a command that has lost its lock is given to end by itself. */
const GRACE_MS = 1000;

interface Flags {
  readonly ttl?: number;
  readonly wait?: number;
  readonly value?: string;
}

export function addLockCommand(program: Command): void {
  program
    .command('lock')
    .description('run a command while holding a lock')
    .argument('<name>')
    .argument('<command...>', 'put -- before it; it gets PSMR_LOCK_TOKEN and PSMR_LOCK_KEY')
    .option('--ttl <duration>', 'how long an outage the lock outlasts (default: 10s)', duration)
    .option(
      '--wait <duration>',
      'fail if the lock is not free by then (default: no limit)',
      duration,
    )
    .option('--value <text>', 'what others see of the holder')
    .action((name: string, words: string[], flags: Flags, command: Command) => {
      if (name === '') throw new UsageError("give the lock's name");
      if ((flags.ttl ?? 100) < 100) throw new UsageError('--ttl must be 100ms or more');
      return withClient(command, async (client) => {
        process.exitCode = await lockAndRun(client, name, words, flags);
      });
    });
}

/** Resolves with the exit code. Closing the client releases the lock. */
async function lockAndRun(
  client: Client,
  name: string,
  words: string[],
  flags: Flags,
): Promise<number> {
  const waiting = new AbortController();
  let onSignal = (signal: NodeJS.Signals): void => waiting.abort(signal);
  for (const signal of PASSED_ON) process.on(signal, () => onSignal(signal));
  const options = {
    ttlMs: flags.ttl,
    waitMs: flags.wait,
    value: flags.value,
    signal: waiting.signal,
  };
  const lock = await client.lock(name, options).catch((error: unknown) => {
    if (!waiting.signal.aborted) throw error;
  });
  if (!lock) return exitCodeOf(waiting.signal.reason);
  const { send, ended } = start(words, lock);
  onSignal = send;
  lock.signal.addEventListener('abort', stop);
  function stop(): void {
    send('SIGTERM');
    setTimeout(send, GRACE_MS, 'SIGKILL');
  }
  const code = await ended.finally(() => lock.signal.removeEventListener('abort', stop));
  if (!lock.signal.aborted) return code;
  // The command's own children may have outlived it.
  send('SIGKILL');
  const why = (lock.signal.reason as Error).message;
  throw new PsmrError(
    'LOST',
    `the lock ${name} was lost (${why}), so its command was ended; check the cluster, or raise --ttl`,
  );
}

function start([file, ...args]: string[], { token, key }: Lock) {
  // In a process group of its own, a signal reaches all that it starts. But it would lose its terminal.
  const detached = !process.stdin.isTTY;
  const env = { ...process.env, PSMR_LOCK_TOKEN: `${token}`, PSMR_LOCK_KEY: key };
  const child = spawn(file!, args, { stdio: 'inherit', env, detached });
  const send = (signal: NodeJS.Signals): void => {
    try {
      if (detached && child.pid) process.kill(-child.pid, signal);
      // A terminal has sent these two to the command already.
      else if (signal !== 'SIGINT' && signal !== 'SIGQUIT') child.kill(signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  };
  const ended: Promise<number> = once(child, 'exit').then(
    ([code, signal]) => code ?? exitCodeOf(signal),
    (error: NodeJS.ErrnoException) => {
      throw new PsmrError(
        'BAD_COMMAND',
        `cannot run ${file} (${error.code}); check its name and its rights`,
      );
    },
  );
  return { send, ended };
}

function exitCodeOf(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}
