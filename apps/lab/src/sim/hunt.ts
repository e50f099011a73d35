// Plants each bug in turn, in a process of its own, and runs seeds until the simulator objects.

import { register } from 'node:module';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { Program } from '../local/programs.js';
import { Random } from '../random.js';
import { type Bug, bugs } from './bugs.js';

const RUNS_MAX = 1000;
const SEED_MAX = 100 * RUNS_MAX;
const STALLED = /^(progress:|the simulation is stuck)/;

async function hunt(bug: Bug): Promise<void> {
  register('./plant.js', import.meta.url, { data: { ...bug, needs: undefined } });
  const { simulate } = await import('./simulate.js');
  const { drawPlan } = await import('./plan.js');
  Error.stackTraceLimit = 0;
  let runs = 0;
  for (let seed = 1; seed <= SEED_MAX && runs < RUNS_MAX; seed++) {
    if (bug.needs && !bug.needs(drawPlan(new Random(seed)))) continue;
    runs++;
    const failure = await simulate(seed).then(
      () => undefined,
      (error: Error) => error,
    );
    if (!failure || (STALLED.test(failure.message) && !bug.stalls)) continue;
    console.log(`run ${runs}, seed ${seed}: ${failure.message.split('\n')[0]?.slice(0, 90)}`);
    return;
  }
  throw new Error(`${runs} runs broke no check`);
}

/** Hunts the bugs whose names contain `part`. */
async function huntAll(part = ''): Promise<void> {
  const wanted = bugs.filter(({ name }) => name.includes(part));
  const waiting = wanted.values();
  let caught = 0;
  const work = async (): Promise<void> => {
    for (const bug of waiting) {
      const program = Program.node(fileURLToPath(import.meta.url), ['--plant', bug.name]);
      const { code, stdout, stderr } = await program.ended;
      if (code === 0) caught++;
      const detail = code === 0 ? stdout : (/Error: .*/.exec(stderr)?.[0] ?? stderr);
      console.log(`${code === 0 ? 'caught' : 'MISSED'}  ${bug.name}\n        ${detail.trim()}`);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  console.log(`${caught} of ${wanted.length} planted bugs were caught`);
  process.exitCode = caught > 0 && caught === wanted.length ? 0 : 1;
}

const [first, name] = process.argv.slice(2);
await (first === '--plant' ? hunt(bugs.find((bug) => bug.name === name)!) : huntAll(first));
