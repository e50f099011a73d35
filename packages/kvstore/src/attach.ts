import type { CommandRunner } from '@psmr/core';
import { Runner, type SharedState } from './machine/runner.js';

/** What a worker thread calls with the data from `KvStore.share`. */
export function attach(data: unknown): CommandRunner {
  return new Runner(data as SharedState);
}
