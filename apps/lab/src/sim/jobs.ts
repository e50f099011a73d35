import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { Summary } from './simulate.js';

export type Outcome = { seed: number; summary: Summary } | { seed: number; failure: string };

/**
 * Runs seeds in a process of its own, one at a time, for as long as `nextSeed` gives one. A run makes
 * much garbage and many large buffers, so the process keeps freed memory instead of returning it.
 */
export async function runJob(
  nextSeed: () => number | undefined,
  onOutcome: (outcome: Outcome) => void,
): Promise<void> {
  const child = fork(new URL('./job.js', import.meta.url), {
    execArgv: [...process.execArgv, '--max-semi-space-size=32'],
    env: {
      ...process.env,
      MALLOC_TRIM_THRESHOLD_: `${2 ** 30}`,
      MALLOC_MMAP_THRESHOLD_: `${2 ** 19}`,
    },
  });
  let seed: number | undefined;
  const advance = (): void => {
    seed = nextSeed();
    if (seed === undefined) child.disconnect();
    else child.send(seed);
  };
  child.on('message', (outcome: Outcome) => {
    onOutcome(outcome);
    advance();
  });
  advance();
  const [code, signal] = await once(child, 'exit');
  if (seed === undefined) return;
  onOutcome({ seed, failure: `its process ended with ${signal ?? code}` });
  await runJob(nextSeed, onOutcome);
}
