// Each key that expires is written once, so its calls can be judged apart from all others.

import type { Call } from '../load/recorder.js';
import { keyOf, violation } from './violation.js';

export function expires(call: Call): boolean {
  return keyOf(call).startsWith('ttl');
}

/** A key that was there and was then seen gone never comes back. */
export function checkExpiryIsFinal(calls: readonly Call[]): void {
  for (const own of callsByKey(calls)) {
    const present = own.filter(({ command, result }) => command.op === 'put' || result !== null);
    const writtenBy = Math.min(...present.map(({ end = 0 }) => end));
    const gone = own.filter((call) => !present.includes(call) && call.start > writtenBy);
    const goneBy = Math.min(...gone.map(({ end = 0 }) => end));
    const returned = present.find((call) => call.start > goneBy);
    if (returned) throw violation('expiry', returned, 'saw a key that had expired');
  }
}

/**
 * By the true time, no key goes more than `toleranceMs` early. Nor does one stay that much too long
 * for a read from `calmMs` on: while faults last, log time may stand still.
 */
export function checkExpiryIsTimely(
  calls: readonly Call[],
  toleranceMs: number,
  calmMs: number,
): void {
  for (const [put, ...gets] of callsByKey(calls)) {
    if (put?.command.op !== 'put') continue;
    const { ttlMs = 0 } = put.command;
    for (const get of gets.filter(({ start }) => start > put.end!)) {
      const earlyMs = put.startMs + ttlMs - get.endMs!;
      const lateMs = get.startMs - put.endMs! - ttlMs;
      if (get.result === null && earlyMs > toleranceMs) {
        throw violation('expiry', put, `expired ${Math.round(earlyMs)} ms early`);
      }
      if (get.result !== null && lateMs > toleranceMs && get.startMs >= calmMs) {
        throw violation('expiry', put, `was still there ${Math.round(lateMs)} ms too late`);
      }
    }
  }
}

/** The acknowledged calls on each key that expires, in the order of their starts. */
function callsByKey(calls: readonly Call[]): Call[][] {
  const expiring = calls.filter((call) => expires(call) && call.outcome === 'ok');
  return [...new Set(expiring.map(keyOf))].map((key) =>
    expiring.filter((call) => keyOf(call) === key),
  );
}
