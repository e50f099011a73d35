import { checkRange, opcodes, storeLimits } from '../wire.js';
import { CommandTable, type Declaration } from './declaration.js';
import { operations } from './operations.js';
import { txn } from './transaction.js';

const inner = new CommandTable([...operations, txn]);

export const cost: Declaration = {
  name: 'cost',
  opcode: opcodes.cost,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    const sleepUs = checkRange('sleepUs', input.uint(), 0, storeLimits.costUsMax);
    checkRange('spinUs', input.uint(), 0, storeLimits.costUsMax - sleepUs);
    access.cheap = false;
    return inner.declare(input, access);
  },
  run(input, reply, scope) {
    sleep(input.uint());
    spin(input.uint());
    inner.run(input, reply, scope);
  },
};

const neverSignalled = new Int32Array(new SharedArrayBuffer(4));

function sleep(durationUs: number): void {
  if (durationUs > 0) Atomics.wait(neverSignalled, 0, 0, durationUs / 1000);
}

const SLICE_US_MAX = 50;
/** Any processor does better than this first guess, even while the loop is interpreted. */
let roundsPerUsBest = 4;
/** The loop's result is stored so that the compiler cannot drop the loop. */
const churned = Int32Array.of(1);

/**
 * Works for `durationUs` of processor time. Work is credited at the best rate that this thread has
 * seen, so time spent descheduled counts for nothing. Every slice is measured, because a rate taken
 * once, before the loop is optimized, would be several times too low.
 */
function spin(durationUs: number): void {
  if (durationUs === 0) return;
  let startMs = performance.now();
  for (let leftUs = durationUs; leftUs > 0; ) {
    const rounds = Math.ceil(Math.min(leftUs, SLICE_US_MAX) * roundsPerUsBest);
    churn(rounds);
    const endMs = performance.now();
    const elapsedUs = (endMs - startMs) * 1000;
    if (elapsedUs > 0) roundsPerUsBest = Math.max(roundsPerUsBest, rounds / elapsedUs);
    leftUs -= rounds / roundsPerUsBest;
    startMs = endMs;
  }
}

function churn(rounds: number): void {
  let state = churned[0]!;
  for (let i = 0; i < rounds; i++) state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d);
  churned[0] = state;
}
