// Turns operations into steps: what each must have found and done, on the keys being checked.

import { type Action, isWrite, type Test } from './actions.js';
import type { Register, Value } from './register.js';
import type {
  Condition,
  KeyCommand,
  KeyResult,
  Operation,
  Text,
  Transaction,
  Whole,
} from './types.js';

export interface Step {
  readonly operation: Operation;
  readonly actions: readonly Action[];
  readonly readOnly: boolean;
  readonly start: number;
  /** Infinity if the outcome is unknown. */
  readonly end: number;
  /** When it had surely happened, going by those who read what it wrote too. It may be Infinity. */
  deadline: number;
  /** It is one of the two branches of a transaction whose outcome is unknown. */
  readonly hasRival: boolean;
}

type Registers = ReadonlyMap<string, Register>;

/** Leaves out what operations do to other keys than `registers`, which can only allow more orders. */
export function stepsOf(operations: readonly Operation[], registers: Registers): Step[] {
  const steps: Step[] = [];
  for (const operation of operations) {
    const { start, outcome } = operation;
    if (outcome === 'not-applied') continue;
    const ways =
      outcome === 'ok'
        ? [actionsSeen(operation, registers)]
        : actionsPossible(operation, registers).filter((actions) => actions.some(isWrite));
    const end = outcome === 'ok' ? operation.end! : Infinity;
    for (const actions of ways) {
      const readOnly = !actions.some(isWrite);
      const step = {
        operation,
        actions,
        readOnly,
        start,
        end,
        deadline: end,
        hasRival: ways.length > 1,
      };
      if (actions.length > 0) steps.push(step);
    }
  }
  tightenDeadlines(steps);
  for (const step of steps) tally(step, 1);
  return steps;
}

/** The only write of a value did happen if the value was read, and by that read's deadline. */
function tightenDeadlines(steps: readonly Step[]): void {
  const onlyWriters = new Map<Value, Step | undefined>();
  for (const step of steps) {
    for (const action of step.actions) {
      if (action.kind !== 'set' && action.kind !== 'swap') continue;
      const { register, value } = action;
      const alone =
        !onlyWriters.has(value) && value !== register.initial && register.knowsWritersOf(value);
      onlyWriters.set(value, alone && !step.hasRival ? step : undefined);
    }
  }
  // Earliest on top, so that a deadline seldom moves twice.
  const readers = steps.filter(({ end }) => end < Infinity).sort((a, b) => b.end - a.end);
  for (let reader = readers.pop(); reader; reader = readers.pop()) {
    for (const action of reader.actions) {
      const writer = action.kind === 'is' ? onlyWriters.get(action.value) : undefined;
      if (!writer || Math.max(writer.start, reader.deadline) >= writer.deadline) continue;
      writer.deadline = Math.max(writer.start, reader.deadline);
      readers.push(writer);
    }
  }
}

/** Counts a step among the readers and writers of its values, or with -1 takes it out. */
export function tally({ actions, deadline }: Step, change: 1 | -1): void {
  for (const action of actions) {
    if (action.kind === 'set' || action.kind === 'swap') action.value.writers += change;
    else if (action.kind === 'is' && deadline < Infinity) action.value.readers += change;
  }
}

function actionsSeen(operation: Operation, registers: Registers): Action[] {
  if (operation.op !== 'txn') return seen(operation, operation.result, registers);
  const { succeeded, results } = operation.result!;
  const commands = succeeded ? operation.commands : (operation.otherwise ?? []);
  return [
    ...guard(operation, succeeded, registers),
    ...commands.flatMap((command, at) => seen(command, results[at], registers)),
  ];
}

function actionsPossible(operation: Operation, registers: Registers): Action[][] {
  // Alone, a swap that fails is the same as one that never happened.
  if (operation.op === 'cas') return [seen(operation, true, registers)];
  if (operation.op !== 'txn') return [unseen(operation, registers)];
  return [operation.commands, operation.otherwise ?? []].map((commands, branch) => [
    ...guard(operation, branch === 0, registers),
    ...commands.flatMap((command) => unseen(command, registers)),
  ]);
}

function seen(command: KeyCommand, result: KeyResult, registers: Registers): Action[] {
  const register = registers.get(command.key);
  if (!register) return [];
  switch (command.op) {
    case 'get':
      return [compare('is', register, result as Text)];
    case 'put':
      return [set(register, command.value)];
    case 'del':
      if (!result) return [compare('is', register, null)];
      return [compare('isNot', register, null), set(register, null)];
    case 'cas':
      if (!result) return [compare('isNot', register, command.expected)];
      return [compare('is', register, command.expected), set(register, command.value)];
    case 'incr':
      return seenIncrement(register, BigInt(command.by ?? 1), BigInt(result as Whole));
  }
}

function seenIncrement(register: Register, by: bigint, result: bigint): Action[] {
  if (by <= 0n) register.onlyRises = false;
  const write: Action = { kind: 'set', register, value: register.intern(String(result)) };
  if (result !== by) return [compare('is', register, String(result - by)), write];
  // Both an absent key and "0" count as zero.
  return [bound('atLeast', register, 0), bound('atMost', register, 0), write];
}

function unseen(command: KeyCommand, registers: Registers): Action[] {
  const register = registers.get(command.key);
  if (!register || command.op === 'get') return [];
  if (command.op === 'put') return [set(register, command.value)];
  if (command.op === 'del') return [set(register, null)];
  if (command.op === 'cas') {
    const expected = named(register, command.expected);
    return [{ ...set(register, command.value), kind: 'swap', expected }];
  }
  const number = BigInt(command.by ?? 1);
  register.counted = true;
  register.hasBlindIncrements = true;
  if (number <= 0n) register.onlyRises = false;
  return [{ kind: 'add', register, number }];
}

function guard({ conditions = [] }: Transaction, held: boolean, registers: Registers): Action[] {
  const tests = conditions.flatMap((condition) => {
    const register = registers.get(condition.key);
    return register ? [testOf(condition, register)] : [];
  });
  if (held) return tests;
  // The condition that failed may be on a key that is left out.
  return tests.length === conditions.length ? [{ kind: 'notAll', tests }] : [];
}

function testOf(condition: Condition, register: Register): Test {
  if ('exists' in condition) return compare(condition.exists ? 'isNot' : 'is', register, null);
  if ('equals' in condition) return compare('is', register, condition.equals);
  if ('notEquals' in condition) return compare('isNot', register, condition.notEquals);
  if ('atLeast' in condition) return bound('atLeast', register, condition.atLeast);
  return bound('atMost', register, condition.atMost);
}

function compare(kind: 'is' | 'isNot', register: Register, text: Text): Test {
  return { kind, register, value: named(register, text) };
}

function bound(kind: 'atLeast' | 'atMost', register: Register, number: Whole): Test {
  register.counted = true;
  return { kind, register, number: BigInt(number) };
}

function named(register: Register, text: Text): Value {
  const value = register.intern(text);
  value.named = true;
  return value;
}

function set(register: Register, text: Text): Action & { kind: 'set' } {
  register.onlyRises = false;
  return { kind: 'set', register, value: register.intern(text) };
}
