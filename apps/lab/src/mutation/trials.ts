import { readdirSync } from 'node:fs';
import { tests } from './collector.js';
import type { Mutant } from './mutants.js';
import { install, meter } from './subject.js';

const TESTS = new URL('../../../../packages/paxos/test/', import.meta.url);
/** A trial that takes this many times its usual steps is taken to be endless. */
const STEPS_FACTOR = 20;
const STEPS_MIN = 20_000;

/** A test, or one seed of the simulator, that the original code passes. */
export interface Trial {
  readonly kind: 'tests' | 'simulator';
  readonly name: string;
  readonly run: () => unknown;
  readonly steps: number;
}

/** The Paxos tests, cheapest first, and then the simulator's seeds. */
export async function prepareTrials(seeds: number): Promise<Trial[]> {
  install();
  for (const file of readdirSync(TESTS)) {
    if (file.endsWith('.test.ts')) await import(new URL(file, TESTS).href);
  }
  const trials: Trial[] = [];
  for (const { name, run } of tests) trials.push(await measure('tests', name, run));
  trials.sort((a, b) => a.steps - b.steps);
  for (let seed = 1; seed <= seeds; seed++) {
    const { simulate } = await import('../sim/simulate.js');
    trials.push(await measure('simulator', `seed ${seed}`, () => simulate(seed)));
  }
  return trials;
}

/** The first trial that the mutant fails, if any does. */
export async function firstFailure(
  mutant: Mutant,
  trials: readonly Trial[],
): Promise<Trial | undefined> {
  install(mutant);
  for (const trial of trials) {
    meter.steps = 0;
    meter.stepsMax = STEPS_MIN + STEPS_FACTOR * trial.steps;
    try {
      await trial.run();
    } catch {
      return trial;
    }
  }
  return undefined;
}

async function measure(kind: Trial['kind'], name: string, run: Trial['run']): Promise<Trial> {
  meter.steps = 0;
  try {
    await run();
  } catch (cause) {
    throw new Error(`"${name}" fails with no mutation; mend that first: ${cause}`);
  }
  return { kind, name, run, steps: meter.steps };
}
