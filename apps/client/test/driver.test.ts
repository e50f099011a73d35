import { RequestError } from '@psmr/sdk';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Driver } from '../src/bench/driver.js';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'setInterval', 'clearInterval', 'performance'] });
});
afterEach(() => {
  vi.useRealTimers();
});

const workload = { begin: () => ({ op: 'get', key: 'k' }), follow() {}, fail() {} };
const after = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const refuse = (code) => Promise.reject(new RequestError(code, code, 'not-applied'));

/** Runs on a simulated clock. */
async function drive(execute, pace) {
  const defaults = { seconds: Infinity, ops: Infinity, warmup: 0, inflight: 1, timeoutMs: 1000 };
  const driver = new Driver([{ execute }], workload, { ...defaults, ...pace });
  const ending = driver.finished.then((fatal) => ({ fatal, endMs: performance.now() }));
  await vi.runAllTimersAsync();
  return { meter: driver.meter, ...(await ending) };
}

test('a closed loop keeps its operations in flight, and leaves the warm-up out', async () => {
  const { meter, endMs } = await drive(() => after(10), { seconds: 1, warmup: 0.495, inflight: 4 });
  expect(meter).toMatchObject({ ops: 404, warmupOps: 196, errors: 0 });
  expect(meter.latencies.percentileMs(99)).toBeCloseTo(10, 1);
  expect(endMs).toBe(1500);
});

test('at a fixed rate, a stall counts against every operation that was due during it', async () => {
  let calls = 0;
  const { meter } = await drive(() => after(++calls === 10 ? 500 : 1), { seconds: 1, rate: 100 });
  expect(meter).toMatchObject({ ops: 100, unsent: 0 });
  expect(meter.latencies.percentileMs(75)).toBeGreaterThan(250);
  expect(meter.latencies.percentileMs(25)).toBeLessThan(2);
});

test('a rate that cannot be met still ends on time, and says what was not sent', async () => {
  const { meter, endMs } = await drive(() => after(10), { seconds: 3, rate: 1e6 });
  expect(meter.ops + meter.unsent).toBe(3e6);
  expect(endMs).toBeLessThanOrEqual(3010);
  expect(meter.latencies.percentileMs(100)).toBeLessThan(1020);
});

test('instant refusals neither starve the timers nor end a timed run', async () => {
  const { meter, fatal, endMs } = await drive(() => refuse('OVERLOADED'), { seconds: 12 });
  expect([fatal, meter.errors > 0, endMs < 12_100]).toEqual([undefined, true, true]);
});

test('a counted run gives up on a cluster that stays away', async () => {
  const { fatal } = await drive(() => after(1000).then(() => refuse('UNREACHABLE')), { ops: 1e9 });
  expect(fatal.code).toBe('UNREACHABLE');
});

test('a refusal that will not pass ends the run at once', async () => {
  const { meter, fatal } = await drive(() => refuse('UNAUTHORIZED'), { seconds: 60, inflight: 8 });
  expect([fatal.code, meter.errors]).toEqual(['UNAUTHORIZED', 8]);
});
