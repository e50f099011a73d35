// Tries every order of the atomic operations of a few threads, each a generator (see stepwise.ts).
// A generator cannot be copied, so each branch replays the scenario from its start. Two runs are in
// the same state when shared memory is the same and each thread has read the same values so far;
// such a state is explored once.

let world = null;

const always = () => true;
const isGenerator = (value) => value?.[Symbol.toStringTag] === 'Generator';

/** Two 32-bit hashes side by side, of which 53 bits are used. */
class Fingerprint {
  low = 1;
  high = 2;

  add(value) {
    this.low = Math.imul(this.low ^ (this.low >>> 15) ^ value, 0x85ebca6b) + 1;
    this.high = Math.imul((this.high ^ (this.high >>> 13)) + value, 0xc2b2ae35) + 1;
  }

  get value() {
    return (this.high >>> 11) * 2 ** 32 + (this.low >>> 0);
  }
}

/** Notes a value that the running thread has read and may act on. */
export function saw(value) {
  if (typeof value === 'number') world.current?.history.add(value);
  return value;
}

/** Runs a converted function to its end, with no other thread in between. */
export function finish(value) {
  if (!isGenerator(value)) return value;
  for (;;) {
    const step = value.next();
    if (step.done) return step.value;
  }
}

function enlist(words, at) {
  const sleeper = { words, at, id: world.current.id };
  world.sleepers.push(sleeper);
  return () => !world.sleepers.includes(sleeper);
}

const atomics = {
  *wait(words, at, expected) {
    yield always;
    if (saw(words[at]) === expected) yield enlist(words, at);
  },
  /** In place of a promise, a scenario waits on the condition `world.woken`. */
  *waitAsync(words, at, expected) {
    yield always;
    world.woken = saw(words[at]) === expected ? enlist(words, at) : always;
    return {};
  },
  *notify(words, at, count = Number.POSITIVE_INFINITY) {
    yield always;
    const woken = world.sleepers.filter((one) => one.words === words && one.at === at);
    world.sleepers = world.sleepers.filter((one) => !woken.slice(0, count).includes(one));
  },
};
for (const name of ['load', 'store', 'add', 'sub', 'exchange', 'compareExchange']) {
  atomics[name] = function* (...operands) {
    yield always;
    return saw(Atomics[name](...operands));
  };
}

globalThis.explorer = {
  Atomics: atomics,
  SharedArrayBuffer: class extends ArrayBuffer {
    constructor(bytes) {
      super(bytes);
      world.memory.push(new Int32Array(this));
    }
  },
  *lock(words, at) {
    yield () => words[at] === 0;
    words[at] = 1;
  },
  *unlock(words, at) {
    yield always;
    words[at] = 0;
  },
  *$call(value) {
    return isGenerator(value) ? yield* value : value;
  },
  $finish: finish,
  $saw: saw,
};

class World {
  memory = [];
  threads = [];
  sleepers = [];

  /** A thread yields the condition under which it can go on. Ids must not depend on timing. */
  spawn(id, steps) {
    this.threads[id] = { id, steps, canGo: always, history: new Fingerprint(), done: false };
  }

  /** For what a scenario keeps track of, which is part of the state. */
  words(count) {
    return new Int32Array(new globalThis.explorer.SharedArrayBuffer(4 * count));
  }

  runnable() {
    return this.threads.filter((thread) => !thread.done && thread.canGo()).map(({ id }) => id);
  }

  step(id) {
    const thread = this.threads[id];
    this.current = thread;
    thread.history.add(-1);
    const { value, done } = thread.steps.next();
    thread.canGo = value;
    thread.done = done;
  }

  fingerprint() {
    const print = new Fingerprint();
    for (const words of this.memory) for (let i = 0; i < words.length; i++) print.add(words[i]);
    for (const thread of this.threads) {
      print.add(!thread ? 0 : thread.done ? 1 : thread.history.low);
      if (thread?.done === false) print.add(thread.history.high);
    }
    for (const { id } of this.sleepers) print.add(id);
    return print.value;
  }
}

export class Violation extends Error {}

/**
 * `scenario` spawns threads and returns a check to make when none can go on. The result has each
 * distinct violation, with one order of threads that leads to it.
 */
export function explore(scenario) {
  const seen = new Set();
  const violations = new Map();
  const branches = [[]];
  while (branches.length > 0) {
    const path = branches.pop();
    world = new World();
    try {
      const checkEnd = scenario(world);
      for (const id of path) world.step(id);
      while (seen.size < seen.add(world.fingerprint()).size) {
        const [first, ...others] = world.runnable();
        if (first === undefined) {
          checkEnd();
          break;
        }
        for (const other of others) branches.push([...path, other]);
        path.push(first);
        world.step(first);
      }
    } catch (error) {
      if (!(error instanceof Violation)) throw error;
      violations.set(error.message, path.join(' '));
    }
  }
  return { states: seen.size, violations: Object.fromEntries(violations) };
}
