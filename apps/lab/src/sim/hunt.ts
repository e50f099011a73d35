// Plants each bug in turn, in a process of its own, and runs seeds until the simulator objects.

import { register } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Program } from '../local/programs.js';
import { type Bug, bugs } from './bugs.js';

const SEEDS_MAX = 1000;
/** Each bug can break safety, and must be seen to: a stall alone does not count. */
const STALLED = /^(progress:|the simulation is stuck)/;

async function hunt(bug: Bug): Promise<void> {
  register('./plant.js', import.meta.url, { data: bug });
  const { simulate } = await import('./simulate.js');
  for (let seed = 1; seed <= SEEDS_MAX; seed++) {
    const failure = await simulate(seed).then(
      () => undefined,
      (error: Error) => error,
    );
    if (!failure || STALLED.test(failure.message)) continue;
    console.log(`seed ${seed}: ${failure.message.split('\n')[0]?.slice(0, 90)}`);
    return;
  }
  throw new Error(`${SEEDS_MAX} seeds broke no safety check`);
}

async function huntAll(): Promise<void> {
  let missed = 0;
  for (const [index, { name }] of bugs.entries()) {
    const { code, stdout, stderr } = await Program.node(fileURLToPath(import.meta.url), [
      `${index}`,
    ]).ended;
    if (code !== 0) missed++;
    const detail = code === 0 ? stdout : (/Error: .*/.exec(stderr)?.[0] ?? stderr);
    console.log(`${code === 0 ? 'caught' : 'MISSED'}  ${name}\n        ${detail.trim()}`);
  }
  console.log(`${bugs.length - missed} of ${bugs.length} planted bugs were caught`);
  process.exitCode = missed === 0 ? 0 : 1;
}

const chosen = bugs[Number(process.argv[2])];
await (chosen ? hunt(chosen) : huntAll());
