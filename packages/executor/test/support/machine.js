// A small state machine in shared memory. A command is JSON, then any padding. It mixes what it
// reads into what it writes, so that any wrong order shows in the state and in the replies.

import { isMainThread } from 'node:worker_threads';
import { hashBytes, InputError, lock, PsmrError, unlock } from '@psmr/core';

const KEYS = 4096;
const FLAGS = 16;
/** The keys that tests with prefixes use. */
const NUMBERS = Array.from({ length: 130 }, (_, key) => key);
const WRITING = 1 << 20;

const sharedWords = (count) => new Int32Array(new SharedArrayBuffer(4 * count));

const { wait } = Atomics;

/** Makes this thread's timed waits run out at once, so that any pause is a long one. */
function hurry() {
  Atomics.wait = (words, at, value, timeoutMs) => wait(words, at, value, timeoutMs ? 0 : Infinity);
}

export function createMachine() {
  return attach({ cells: sharedWords(KEYS), users: sharedWords(KEYS), flags: sharedWords(FLAGS) });
}

/** Gives an order the keys that lie inside its prefixes. A prefix is the start of a key's number. */
function spelledOut(order) {
  const { read = [], write = [], readPrefix = [], writePrefix = [] } = order;
  const inside = (prefixes) =>
    prefixes.length === 0
      ? []
      : NUMBERS.filter((key) => prefixes.some((prefix) => `${key}`.startsWith(prefix)));
  return {
    ...order,
    read: [...read, ...inside(readPrefix)],
    write: [...write, ...inside(writePrefix)],
  };
}

export function attach(memory) {
  const { cells, users, flags } = memory;

  /** Counts a command in or out of its keys, and throws if it overlaps a conflicting one. */
  function use({ read = [], write = [] }, sign) {
    for (const key of new Set([...read, ...write])) {
      const writes = write.includes(key);
      const others = Atomics.add(users, key, sign * (writes ? WRITING : 1));
      if (sign > 0 && others >= (writes ? 1 : WRITING)) throw new Error(`overlap on key ${key}`);
    }
  }

  function raise(flag) {
    Atomics.add(flags, flag, 1);
    Atomics.notify(flags, flag);
  }

  function waitFor([flag, count]) {
    for (let seen = Atomics.load(flags, flag); seen < count; seen = Atomics.load(flags, flag)) {
      Atomics.wait(flags, flag, seen);
    }
  }

  function mix({ read = [], write = [], barrier }, seed) {
    let sum = seed;
    for (const key of barrier ? cells.keys() : [...read, ...write]) {
      sum = (Math.imul(sum, 31) + cells[key]) | 0;
    }
    for (const key of barrier ? [0, 1, 2] : write) cells[key] = sum + key;
    return sum >>> 0;
  }

  return {
    cells,
    flags,
    raise,
    waitFor,
    share: () => ({ module: import.meta.url, data: memory }),

    access(command, access) {
      const order = JSON.parse(command.string());
      const { read = [], write = [], barrier, cheap, malformed } = order;
      for (const prefix of order.readPrefix ?? []) access.readPrefix(`key:${prefix}`);
      for (const prefix of order.writePrefix ?? []) access.writePrefix(`key:${prefix}`);
      for (const key of read) access.read(`key:${key}`);
      for (const key of write) access.write(`key:${key}`);
      if (malformed) throw new InputError('MALFORMED', 'not a command');
      if (barrier) access.writeAll();
      access.cheap = cheap === true;
    },

    execute(command, reply, { timeMs, slot, offset }) {
      const seed = hashBytes(command.view, command.at, command.end, timeMs + 7 * slot + offset);
      const order = spelledOut(JSON.parse(command.string()));
      if (order.raise !== undefined) raise(order.raise);
      if (order.waitFor) waitFor(order.waitFor);
      while (order.endless);
      if (order.exit && !isMainThread) process.exit(3);
      if (order.crash) throw new RangeError(order.crash);
      if (order.fail) throw new PsmrError(...order.fail);
      if (order.hurried) hurry();
      if (order.lockFlag) {
        lock(flags, order.lockFlag);
        unlock(flags, order.lockFlag);
      }
      if ('throwValue' in order) throw order.throwValue;
      if (order.refuse) {
        reply.string('a partial reply');
        throw new InputError(...order.refuse);
      }
      use(order, 1);
      const sum = mix(order, seed);
      use(order, -1);
      if (order.replyBytes === undefined) reply.uint(sum);
      else reply.raw(Buffer.alloc(order.replyBytes, `${sum},`));
    },
  };
}
