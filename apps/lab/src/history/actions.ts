// The model of the store. Every operation, with its result, comes down to a list of these actions.

import { fitsCounter, type Register, type Value } from './register.js';

export type Test =
  | { readonly kind: 'is' | 'isNot'; readonly register: Register; readonly value: Value }
  | {
      readonly kind: 'atLeast' | 'atMost';
      readonly register: Register;
      readonly number: bigint;
    };

export type Write =
  | { readonly kind: 'set'; readonly register: Register; readonly value: Value }
  /** An increment whose result nobody saw. */
  | { readonly kind: 'add'; readonly register: Register; readonly number: bigint }
  /** A compare-and-swap whose result nobody saw. */
  | {
      readonly kind: 'swap';
      readonly register: Register;
      readonly expected: Value;
      readonly value: Value;
    };

/** `notAll` is the failed conditions of a transaction. */
export type Action = Test | Write | { readonly kind: 'notAll'; readonly tests: readonly Test[] };

export function isWrite(action: Action): action is Write {
  return action.kind === 'set' || action.kind === 'add' || action.kind === 'swap';
}

/** Runs actions on their registers, and can take them back. */
export class Trail {
  private readonly registers: Register[] = [];
  private readonly oldValues: Value[] = [];

  get length(): number {
    return this.registers.length;
  }

  /** Returns whether all the actions could happen. If not, nothing has changed. */
  run(actions: readonly Action[]): boolean {
    const mark = this.length;
    for (const action of actions) {
      if (isWrite(action) ? this.write(action) : holds(action)) continue;
      this.undoTo(mark);
      return false;
    }
    return true;
  }

  /** Returns whether the actions could happen, and changes nothing. */
  allows(actions: readonly Action[]): boolean {
    const mark = this.length;
    const allowed = this.run(actions);
    this.undoTo(mark);
    return allowed;
  }

  undoTo(mark: number): void {
    while (this.length > mark) this.registers.pop()!.value = this.oldValues.pop()!;
  }

  /** Whether a write since `mark` replaced a value that is still to be read and cannot return. */
  strandsSince(mark: number): boolean {
    for (let at = mark; at < this.length; at++) {
      const register = this.registers[at]!;
      const old = this.oldValues[at]!;
      if (register.value !== old && register.strands(old)) return true;
    }
    return false;
  }

  private write(write: Write): boolean {
    const { register } = write;
    const value = valueAfter(write);
    if (value && value !== register.value) {
      this.registers.push(register);
      this.oldValues.push(register.value);
      register.value = value;
    }
    return value !== undefined;
  }
}

function valueAfter(write: Write): Value | undefined {
  const { register } = write;
  if (write.kind === 'set') return write.value;
  if (write.kind === 'swap')
    return register.value === write.expected ? write.value : register.value;
  const { number } = register.value;
  if (number === undefined || !fitsCounter(number + write.number)) return undefined;
  return register.intern(String(number + write.number));
}

function holds(test: Exclude<Action, Write>): boolean {
  if (test.kind === 'notAll') return !test.tests.every(holds);
  const { value } = test.register;
  if ('value' in test) return (value === test.value) === (test.kind === 'is');
  const { number } = value;
  if (number === undefined) return false;
  return test.kind === 'atLeast' ? number >= test.number : number <= test.number;
}

/** Equal for actions that no operation of the history can tell apart. */
export function signature(action: Action): string {
  if (action.kind === 'notAll') return `notAll(${action.tests.map(signature)})`;
  const { kind, register } = action;
  const operand = 'number' in action ? action.number : register.likeness(action.value);
  const expected = action.kind === 'swap' ? action.expected.id : '';
  return `${kind} ${JSON.stringify(register.key)} ${operand} ${expected}`;
}
