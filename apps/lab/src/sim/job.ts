// The process that `runJob` starts: it answers each seed with its outcome.

import type { Outcome } from './jobs.js';
import { simulate } from './simulate.js';

// Faults make errors by the thousand, and their stacks are costly. A replay has them.
Error.stackTraceLimit = 0;

process.on('message', async (seed: number) => {
  const outcome: Outcome = await simulate(seed).then(
    (summary) => ({ seed, summary }),
    (error: Error) => ({ seed, failure: error.message }),
  );
  process.send?.(outcome);
});
