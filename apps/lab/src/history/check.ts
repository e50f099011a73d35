import { InputError } from '@psmr/core';
import { checkLifetimes, lifetimesDecide } from './lifetimes.js';
import { Register } from './register.js';
import { Search } from './search.js';
import { type Step, stepsOf } from './steps.js';
import type { CheckOptions, Finding, Operation, Report } from './types.js';

const EFFORT_MAX_DEFAULT = 100_000_000;
const EFFORT_PER_STEP = 2000;
/** Past these, keys that share transactions are only checked one by one. */
const JOINT_KEYS_MAX = 64;
const JOINT_OPERATIONS_MAX = 20_000;

type ByKey = ReadonlyMap<string, readonly Operation[]>;

/**
 * Decides whether the operations can be put in one order that respects their times and explains
 * their results. A history is linearizable if each key's is, so keys are checked one by one, and
 * then together where transactions tie them.
 */
export function checkHistory(operations: Iterable<Operation>, options: CheckOptions = {}): Report {
  const byKey = new Map<string, Operation[]>();
  let count = 0;
  for (const operation of operations) {
    const flaw = flawOf(operation);
    count++;
    if (flaw) throw new InputError('BAD_HISTORY', `operation ${count} ${flaw}`);
    for (const key of keysOf(operation)) {
      const list = byKey.get(key);
      if (list) list.push(operation);
      else byKey.set(key, [operation]);
    }
  }
  const checker = new Checker(byKey, options);
  const found = checker.checkEachKey() ?? checker.checkTiedKeys();
  const { keysCheckedAlone } = checker;
  const caveat =
    keysCheckedAlone > 0
      ? `; ${keysCheckedAlone} keys that share transactions were checked only one by one`
      : '';
  return {
    verdict: found?.verdict ?? 'linearizable',
    explanation: found?.explanation ?? `${count} operations on ${byKey.size} keys${caveat}`,
    operations: count,
    keys: byKey.size,
    keysCheckedAlone,
  };
}

class Checker {
  keysCheckedAlone = 0;
  private readonly byKey: ByKey;
  private readonly initial: CheckOptions['initial'];
  private readonly effortPerStep: number;
  /** Shared by all the searches, so that many hard keys take no longer than one. */
  private spareEffort: number;

  constructor(byKey: ByKey, { initial, effortMax = EFFORT_MAX_DEFAULT }: CheckOptions) {
    this.byKey = byKey;
    this.initial = initial;
    this.effortPerStep = Math.min(EFFORT_PER_STEP, effortMax);
    this.spareEffort = effortMax;
  }

  checkEachKey(): Finding | undefined {
    let undecided: Finding | undefined;
    for (const [key, operations] of this.byKey) {
      const register = this.registerOf(key);
      const steps = stepsOf(operations, new Map([[key, register]]));
      const found =
        checkLifetimes(register, steps, operations) ??
        (lifetimesDecide(register, steps) ? undefined : this.search([register], steps));
      if (found?.verdict === 'not-linearizable') return found;
      undecided ??= found;
    }
    return undecided;
  }

  checkTiedKeys(): Finding | undefined {
    for (const keys of tiedKeys(this.byKey)) {
      const found = this.checkTogether(keys);
      if (found === 'too hard') this.keysCheckedAlone += keys.length;
      else if (found) return found;
    }
    return undefined;
  }

  private checkTogether(keys: readonly string[]): Finding | 'too hard' | undefined {
    if (keys.length > JOINT_KEYS_MAX) return 'too hard';
    const operations = [...new Set(keys.flatMap((key) => this.byKey.get(key)!))];
    if (operations.length > JOINT_OPERATIONS_MAX) return 'too hard';
    const registers = new Map(keys.map((key) => [key, this.registerOf(key)]));
    const found = this.search([...registers.values()], stepsOf(operations, registers));
    return found?.verdict === 'undecided' ? 'too hard' : found;
  }

  private search(registers: readonly Register[], steps: readonly Step[]): Finding | undefined {
    const allowance = this.effortPerStep * steps.length;
    const search = new Search(registers, steps);
    const found = search.run(allowance + this.spareEffort);
    this.spareEffort = Math.max(0, this.spareEffort - Math.max(0, search.effort - allowance));
    return found;
  }

  private registerOf(key: string): Register {
    return new Register(key, this.initial?.get(key) ?? null);
  }
}

/** The sets of two or more keys that transactions connect. */
function* tiedKeys(byKey: ByKey): Generator<string[]> {
  const reached = new Set<string>();
  for (const first of byKey.keys()) {
    if (reached.has(first)) continue;
    const keys = new Set([first]);
    for (const key of keys) {
      reached.add(key);
      for (const operation of byKey.get(key)!) {
        if (operation.op !== 'txn' || operation.outcome === 'not-applied') continue;
        for (const other of keysOf(operation)) keys.add(other);
      }
    }
    if (keys.size > 1) yield [...keys];
  }
}

function keysOf(operation: Operation): Iterable<string> {
  if (operation.op !== 'txn') return [operation.key];
  const { conditions = [], commands, otherwise = [] } = operation;
  return new Set([...conditions, ...commands, ...otherwise].map(({ key }) => key));
}

/** What the types cannot say. A missing result must not pass for "absent" or "false". */
export function flawOf(operation: Operation): string | undefined {
  const { start, end = Number.NaN } = operation;
  if (!Number.isFinite(start)) return 'has no start';
  if (operation.outcome !== 'ok') return undefined;
  if (!(end >= start && end < Infinity)) return 'is ok, so it needs an end, at or after its start';
  if (operation.op !== 'txn') {
    return RESULTS[operation.op](operation.result)
      ? undefined
      : `has no result that ${operation.op} gives`;
  }
  const { result, conditions = [] } = operation;
  const commands = result?.succeeded ? operation.commands : (operation.otherwise ?? []);
  const fits =
    result?.results.length === commands.length &&
    (result.succeeded || conditions.length > 0) &&
    commands.every(({ op }, at) => RESULTS[op](result.results[at]));
  return fits ? undefined : 'has results that do not match its commands';
}

const RESULTS = {
  get: (result: unknown) => result === null || typeof result === 'string',
  put: (result: unknown) => result === null || result === undefined,
  del: (result: unknown) => typeof result === 'boolean',
  cas: (result: unknown) => typeof result === 'boolean',
  incr: (result: unknown) => /^-?\d+$/.test(String(result)),
};
