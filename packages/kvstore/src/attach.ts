import type { CommandRunner } from '@psmr/core';
import { Runner } from './machine/runner.js';
import type { Layout } from './memory/layout.js';

/** What a worker thread calls with the data from `KvStore.share`. */
export function attach(data: unknown): CommandRunner {
  return new Runner(data as Layout);
}
