// A value that is written once is held for one unbroken stretch, so the operations that write and
// read it stand together in any order. Two such groups cannot each have an operation that ends
// before one of the other starts. For gets and puts of unique values this is all that can go wrong
// (Gibbons and Korach's zones), and it takes a sort, not a search.

import { finding, quote } from './explain.js';
import type { Register, Value } from './register.js';
import type { Step } from './steps.js';
import type { Finding, Operation } from './types.js';

/** Operations that stand together. The initial value's has no step for its first end. */
class Group {
  readonly value: Value;
  firstEnd = Infinity;
  lastStart = -Infinity;
  firstToEnd: Step | undefined;
  lastToStart: Step | undefined;
  writer: Step | undefined;
  /** A step that read the value and wrote another. */
  replacer: Step | undefined;

  constructor(value: Value) {
    this.value = value;
  }

  add(step: Step): void {
    if (step.end < this.firstEnd) [this.firstEnd, this.firstToEnd] = [step.end, step];
    if (step.start > this.lastStart) [this.lastStart, this.lastToStart] = [step.start, step];
  }
}

/** Whether to pass `checkLifetimes` is to be linearizable. */
export function lifetimesDecide(register: Register, steps: readonly Step[]): boolean {
  return steps.every(({ actions, hasRival }) => {
    const action = actions[0]!;
    if (hasRival || actions.length > 1) return false;
    return (action.kind === 'is' || action.kind === 'set') && writesOf(register, action.value) <= 1;
  });
}

/** Looks for proof that the steps, which are all on this register, have no order. */
export function checkLifetimes(
  register: Register,
  steps: readonly Step[],
  operations: readonly Operation[],
): Finding | undefined {
  const unique = new Map<Value, Group>();
  const groups: Group[] = [];
  const groupOf = (value: Value): Group => {
    let group = unique.get(value);
    if (group) return group;
    group = new Group(value);
    groups.push(group);
    // A value that may come and go gives each of its operations a group of its own.
    if (!register.knowsWritersOf(value) || writesOf(register, value) > 1) return group;
    if (value === register.initial) group.firstEnd = -Infinity;
    unique.set(value, group);
    return group;
  };

  for (const step of steps) {
    const sure = step.deadline < Infinity;
    for (const [at, action] of step.actions.entries()) {
      if (action.kind === 'set' || action.kind === 'swap') {
        const written = sure && action.kind === 'set';
        if (!written && action.value.readers === 0) continue;
        const group = groupOf(action.value);
        group.writer = step;
        if (written || unique.has(action.value)) group.add(step);
      } else if (action.kind === 'is' && sure) {
        const group = groupOf(action.value);
        group.add(step);
        const next = step.actions[at + 1];
        if (next?.kind !== 'set' || next.value === action.value) continue;
        if (group.replacer) return replacedTwice(register, group, step);
        group.replacer = step;
      }
    }
  }
  for (const group of unique.values()) {
    const early =
      group.value !== register.initial && (!group.writer || group.firstEnd < group.writer.start);
    if (early) return readTooEarly(register, group, operations);
  }
  const pair = findEntangled(groups);
  return pair && entangled(register, pair);
}

function writesOf(register: Register, value: Value): number {
  return value.writers + (value === register.initial ? 1 : 0);
}

function findEntangled(groups: readonly Group[]): [Group, Group] | undefined {
  // The key holds such a group's value at least from its first end to its last start.
  const spans = groups
    .filter((group) => group.firstEnd < group.lastStart)
    .sort((a, b) => a.firstEnd - b.firstEnd);
  for (let at = 1; at < spans.length; at++) {
    if (spans[at]!.firstEnd < spans[at - 1]!.lastStart) return [spans[at - 1]!, spans[at]!];
  }
  for (const group of groups) {
    if (group.firstEnd < group.lastStart) continue;
    const span = lastBeginningBefore(spans, group.lastStart);
    if (span && group.firstEnd < span.lastStart) return [span, group];
  }
  return undefined;
}

function lastBeginningBefore(spans: readonly Group[], time: number): Group | undefined {
  let low = 0;
  let high = spans.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (spans[middle]!.firstEnd < time) low = middle + 1;
    else high = middle;
  }
  return low > 0 ? spans[low - 1] : undefined;
}

function entangled({ key }: Register, pair: [Group, Group]): Finding {
  const [outer, inner] = pair.map(({ value }) => quote(value.text));
  return finding(
    'not-linearizable',
    `key ${quote(key)} held ${outer} both before and after ${inner}, with no write to bring it back`,
    pair
      .flatMap((group) => [group.writer, group.firstToEnd, group.lastToStart])
      .map((step) => step?.operation),
  );
}

function replacedTwice({ key }: Register, group: Group, step: Step): Finding {
  const claim = `key ${quote(key)} held ${quote(group.value.text)} once, but two operations replaced it`;
  return finding('not-linearizable', claim, [group.replacer?.operation, step.operation]);
}

function readTooEarly({ key }: Register, group: Group, operations: readonly Operation[]): Finding {
  const { text } = group.value;
  const writer =
    group.writer?.operation ??
    operations.find(
      (operation) =>
        operation.outcome === 'not-applied' && 'value' in operation && operation.value === text,
    );
  const cause = group.writer ? 'before that was written' : 'which no applied operation wrote';
  const claim = `key ${quote(key)} was seen to hold ${quote(text)}, ${cause}`;
  return finding('not-linearizable', claim, [group.firstToEnd?.operation, writer]);
}
