// Stops code that does not return. Only for the leader's checks: a clock must not decide the outcome
// of a logged command.

import { type Context, createContext, Script } from 'node:vm';
import { InputError } from '@psmr/core';

const KEYS_MS_MAX = 200;
const GUARDS_PER_SECOND = 100;
const GUARDS_SAVED_MAX = 256;
const TRIES_MAX = 3;
const BAN_MS = 1000;

export const TIMED_OUT = Symbol('timed out');
const runTask = new Script('task()');
let holder: Context | undefined;

/** Runs `task` under a time limit, and again if the process had too little of a core to judge by. */
export function within<Value>(timeoutMs: number, task: () => Value): Value | typeof TIMED_OUT {
  let usedMs = 0;
  for (let tries = 0; tries < TRIES_MAX && usedMs < timeoutMs / 2; tries++) {
    const before = process.cpuUsage();
    const value = tryWithin(timeoutMs, task);
    if (value !== TIMED_OUT) return value;
    const { user, system } = process.cpuUsage(before);
    usedMs += (user + system) / 1000;
  }
  return TIMED_OUT;
}

/** Node starts a thread for each limit, so this costs far more than a short task. */
function tryWithin<Value>(timeoutMs: number, task: () => Value): Value | typeof TIMED_OUT {
  holder ??= createContext();
  holder.task = task;
  try {
    return runTask.runInContext(holder, { timeout: timeoutMs, displayErrors: false });
  } catch (error) {
    if ((error as { code?: string }).code === 'ERR_SCRIPT_EXECUTION_TIMEOUT') return TIMED_OUT;
    throw error;
  } finally {
    holder.task = undefined;
  }
}

/**
 * Puts a time limit on as many runs of one `keys` function as is cheap: all of them while calls are
 * few, as they are after a deploy or a fail-over, and all of them once one has overrun.
 */
export class KeysGuard {
  private readonly name: string;
  private guards = GUARDS_SAVED_MAX;
  private lastMs = 0;
  private overranMs = Number.NEGATIVE_INFINITY;

  constructor(name: string) {
    this.name = name;
  }

  run<Value>(task: () => Value): Value {
    const nowMs = performance.now();
    const earned = ((nowMs - this.lastMs) / 1000) * GUARDS_PER_SECOND;
    this.guards = Math.min(this.guards + earned, GUARDS_SAVED_MAX);
    this.lastMs = nowMs;
    // Without the ban, a message full of such calls would stall the leader once for each.
    if (nowMs < this.overranMs + BAN_MS) throw this.overrun();
    if (this.guards >= 1) this.guards--;
    else if (this.overranMs === Number.NEGATIVE_INFINITY) return task();

    const value = within(KEYS_MS_MAX, task);
    if (value !== TIMED_OUT) return value;
    this.overranMs = performance.now();
    throw this.overrun();
  }

  private overrun(): InputError {
    return new InputError(
      'KEYS_TIMEOUT',
      `${this.name}: keys() ran for over ${KEYS_MS_MAX} ms on this or a recent call; fix it and deploy again`,
    );
  }
}
