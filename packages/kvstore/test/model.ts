// What the commands mean, on a plain Map of text, and a source of random ones.

class Refusal extends Error {
  code = 'NOT_AN_INTEGER';
}

export class Model {
  entries = new Map();
  timeMs = 0;

  run(command) {
    if (command.op !== 'txn') return this.operate(command);
    const succeeded = command.conditions.every((condition) => this.holds(condition));
    const branch = succeeded ? command.commands : command.otherwise;
    const before = branch.map(({ key }) => [key, this.entries.get(key)]);
    try {
      return { succeeded, results: branch.map((operation) => this.operate(operation)) };
    } catch (error) {
      for (const [key, entry] of before) {
        if (entry) this.entries.set(key, entry);
        else this.entries.delete(key);
      }
      throw error;
    }
  }

  contents() {
    const live = [...this.entries].filter(([key]) => this.live(key));
    return new Map(live.map(([key, { value }]) => [key, value]));
  }

  live(key) {
    const entry = this.entries.get(key);
    return entry?.deadlineMs > this.timeMs ? entry : undefined;
  }

  counter(key) {
    const text = this.live(key)?.value ?? '0';
    if (!/^(0|-?[1-9]\d*)$/.test(text)) throw new Refusal();
    return BigInt(text);
  }

  holds({ key, exists, equals, notEquals, atLeast, atMost }) {
    const value = this.live(key)?.value;
    if (exists !== undefined) return exists === (value !== undefined);
    if (equals !== undefined) return value === equals;
    if (notEquals !== undefined) return value !== notEquals;
    return atLeast === undefined ? this.counter(key) <= atMost : this.counter(key) >= atLeast;
  }

  operate({ op, key, value, ttlMs = Infinity, by, expected }) {
    const old = this.live(key);
    if (op === 'get') return old && Buffer.from(old.value);
    if (op === 'del') return this.entries.delete(key) && old !== undefined;
    if (op === 'incr') {
      const sum = this.counter(key) + BigInt(by);
      this.entries.set(key, { value: String(sum), deadlineMs: old?.deadlineMs ?? Infinity });
      return sum;
    }
    if (op === 'cas' && expected !== (old?.value ?? null)) return false;
    this.entries.set(key, { value, deadlineMs: this.timeMs + ttlMs });
    return op === 'cas' ? true : undefined;
  }
}

export function randomCommand(random, pickKey) {
  const pick = (choices) => choices[random(choices.length)]();
  const some = (most, make) => Array.from({ length: random(most + 1) }, make);
  const small = () => String(random(3));
  const value = () =>
    pick([small, small, () => `v${random(1e6)}`.repeat(random(random(20) ? 20 : 400))]);
  const operation = () => ({
    key: pickKey(),
    ...pick([
      () => ({ op: 'get' }),
      () => ({ op: 'put', value: value() }),
      () => ({ op: 'put', value: value(), ttlMs: 1 + random(50) }),
      () => ({ op: 'del' }),
      () => ({ op: 'incr', by: random(5) - 2 }),
      () => ({ op: 'cas', expected: random(2) ? small() : null, value: value() }),
    ]),
  });
  const condition = () => ({
    key: pickKey(),
    ...pick([
      () => ({ exists: random(2) === 0 }),
      () => ({ equals: small() }),
      () => ({ notEquals: small() }),
      () => ({ atLeast: random(3) - 1 }),
      () => ({ atMost: random(3) - 1 }),
    ]),
  });
  if (random(5) > 0) return operation();
  return {
    op: 'txn',
    conditions: some(2, condition),
    commands: some(6, operation),
    otherwise: some(3, operation),
  };
}

/** The result of `action`, or the code of its refusal. */
export function outcomeOf(action) {
  try {
    return action();
  } catch (error) {
    if (error.code !== 'NOT_AN_INTEGER') throw error;
    return error.code;
  }
}
