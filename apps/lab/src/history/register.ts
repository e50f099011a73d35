import type { Text } from './types.js';

const COUNTER = /^(0|-?[1-9]\d{0,18})$/;

export function fitsCounter(number: bigint): boolean {
  return BigInt.asIntN(64, number) === number;
}

/** One value of one key. There is one object for each, so values compare by identity. */
export class Value {
  readonly text: Text;
  readonly id: number;
  /** How many reads of it, by operations that surely happened, are not yet in the order. */
  readers = 0;
  /** How many writes of it are not yet in the order. */
  writers = 0;
  /** Some operation compares the key with it. */
  named = false;

  constructor(text: Text, id: number) {
    this.text = text;
    this.id = id;
  }

  /** What it counts as, if it is a counter. */
  get number(): bigint | undefined {
    if (this.text === null) return 0n;
    const number = COUNTER.test(this.text) ? BigInt(this.text) : undefined;
    return number !== undefined && fitsCounter(number) ? number : undefined;
  }
}

/** One key: its value at this point of a search, and what is known of the operations on it. */
export class Register {
  readonly key: string;
  readonly initial: Value;
  value: Value;
  /** Some operation reads it as a number. */
  counted = false;
  /** It has increments whose results nobody saw, so any number may have been written. */
  hasBlindIncrements = false;
  /** Its only writes are increments above zero. */
  onlyRises = true;
  private readonly values = new Map<Text, Value>();

  constructor(key: string, initial: Text) {
    this.key = key;
    this.initial = this.intern(initial);
    this.value = this.initial;
  }

  intern(text: Text): Value {
    let value = this.values.get(text);
    if (!value) {
      value = new Value(text, this.values.size);
      this.values.set(text, value);
    }
    return value;
  }

  /** Whether `writers` counts everything that can write this value. */
  knowsWritersOf(value: Value): boolean {
    return !this.hasBlindIncrements || value.text === null || value.number === undefined;
  }

  /** Whether, having just been overwritten, the value is lost to a read that still needs it. */
  strands(value: Value): boolean {
    if (value.readers === 0) return false;
    return this.onlyRises || (value.writers === 0 && this.knowsWritersOf(value));
  }

  /** The same for all the values that no operation can tell apart. */
  likeness(value: Value): number {
    return value.named || (this.counted && value.number !== undefined) ? value.id : -1;
  }
}
