// Algorithm 2 of the paper, line for line, with both of its races. It is here to be caught.

import { lock, unlock } from '@psmr/core';

const KEYS = 4;
const NONE = -1;

const words = (count) => new Int32Array(new SharedArrayBuffer(4 * count));

export class PrintedScheduler {
  constructor({ window }) {
    this.window = window;
    this.locks = words(KEYS);
    this.heads = words(KEYS).fill(NONE);
    this.tails = words(KEYS);
    this.behind = words(KEYS * window);
    this.run = words(window);
    this.records = [];
  }

  free(ticket) {
    for (const key of this.records[ticket]) {
      if (Atomics.load(this.heads, key) !== ticket) return false;
    }
    return true;
  }

  insert(ticket, access, ready) {
    const keys = [...access.hashes.subarray(0, access.count)];
    this.records[ticket] = keys;
    Atomics.store(this.run, ticket, 1);
    for (const key of keys) {
      lock(this.locks, key);
      this.behind[ticket * KEYS + key] = NONE;
      if (this.heads[key] === NONE) Atomics.store(this.heads, key, ticket);
      else this.behind[this.tails[key] * KEYS + key] = ticket;
      this.tails[key] = ticket;
      if (key === keys.at(-1) && !this.free(ticket)) Atomics.store(this.run, ticket, 0);
      unlock(this.locks, key);
    }
    if (Atomics.load(this.run, ticket)) ready.push(ticket);
    return true;
  }

  remove(ticket, ready) {
    for (const key of this.records[ticket]) {
      lock(this.locks, key);
      Atomics.store(this.heads, key, this.behind[ticket * KEYS + key]);
      unlock(this.locks, key);
      const next = Atomics.load(this.heads, key);
      if (next !== NONE && !Atomics.load(this.run, next) && this.free(next)) ready.push(next);
    }
  }

  flush() {}

  share() {
    return { data: this };
  }
}

export function attach(scheduler) {
  return scheduler;
}
