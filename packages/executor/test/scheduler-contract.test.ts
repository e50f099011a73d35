import { AccessSet, limits } from '@psmr/core';
import { describe, expect, test } from 'vitest';
import {
  accessOf,
  conflict,
  randomCommand,
  range,
  schedulers,
  seeded,
} from './support/schedulers.js';

/** Drives a scheduler on one thread, and throws as soon as it breaks the contract. */
async function referee(scheduler) {
  const { module, data } = scheduler.share();
  const releasers = [scheduler, (await import(module)).attach(structuredClone(data))];
  const access = new AccessSet();
  const unused = range(scheduler.window);
  const pending = [];
  let inserted = 0;
  const blocked = (command, before = pending.length) =>
    pending.slice(0, before).some((earlier) => conflict(earlier, command));
  const sink = {
    push(ticket) {
      const index = pending.findIndex((entry) => entry.ticket === ticket);
      if (index < 0 || pending[index].running) throw new Error(`ticket ${ticket} reported twice`);
      if (blocked(pending[index], index)) throw new Error(`ticket ${ticket} reported too early`);
      pending[index].running = true;
    },
  };
  const self = {
    pending,
    blocked,
    flush: () => scheduler.flush(sink),
    isFree: (command) => scheduler.isFree(accessOf(command, access)),
    running: () => pending.filter(({ running }) => running).map(({ id }) => id),
    free: () => pending.filter((entry, index) => !blocked(entry, index)).map(({ id }) => id),
    insert(command) {
      if (unused.length === 0) return false;
      pending.push({ ...command, ticket: unused.at(-1), id: inserted });
      const accepted = scheduler.insert(unused.at(-1), accessOf(command, access), sink);
      (accepted ? unused : pending).pop();
      if (accepted) inserted++;
      return accepted;
    },
    finish(id) {
      const index = pending.findIndex((entry) => entry.id === id);
      const [{ ticket }] = pending.splice(index, 1);
      releasers[id % 2].remove(ticket, sink);
      unused.push(ticket);
    },
    /** Finishes the newest running command, which is the likeliest to expose a wrong order. */
    makeRoom() {
      self.flush();
      if (self.running().length === 0) throw new Error('nothing runs, so nothing can change');
      self.finish(self.running().at(-1));
    },
    submit(commands) {
      for (const command of commands) while (!self.insert(command)) self.makeRoom();
      self.flush();
    },
    drain() {
      while (pending.length > 0) self.makeRoom();
    },
  };
  return self;
}

const x = { write: [1] };
const readX = { read: [1] };
const barrier = { barrier: true };
const largest = { write: range(limits.keysPerCommandMax) };

/** Each case gives the groups that run together when every group finishes at once. */
const cases = [
  ['writers of one key', [x, x, x], [[0], [1], [2]]],
  ['independent writers', [x, { write: [2] }, { write: [3] }], [[0, 1, 2]]],
  ['adjacent readers', [x, readX, readX, x], [[0], [1, 2], [3]]],
  ['a reader behind a waiting writer', [readX, x, readX], [[0], [1], [2]]],
  ['a command that waits on two keys', [x, { write: [2] }, { write: [1, 2] }], [[0, 1], [2]]],
  ['barriers', [x, {}, barrier, barrier, { write: [2] }, {}], [[0, 1], [2], [3], [4, 5]]],
  ['no keys', [{}, x, {}], [[0, 1, 2]]],
  ['repeated keys', [{ write: [1, 1, 1] }, { read: [1, 1] }, readX], [[0], [1, 2]]],
  ['a key both read and written', [readX, { read: [1], write: [1] }, readX], [[0], [1], [2]]],
  ['negative hashes', [{ write: [-(2 ** 31), -1] }, { read: [-1] }], [[0], [1]]],
  [
    '1,000 keys',
    [{ write: range(1000) }, { read: range(1000, 999) }, { write: range(1000, 2000) }],
    [[0, 2], [1]],
  ],
];

describe.each(schedulers)('$name', ({ make, exact }) => {
  test.each(cases)('orders %s', async (_, commands, waves) => {
    const { submit, running, finish, drain, isFree } = await referee(make(16));
    submit(commands);
    for (const wave of exact ? waves : []) {
      expect(running()).toEqual(wave);
      for (const id of wave) finish(id);
    }
    drain();
    expect(isFree(barrier)).toBe(true);
  });

  test.each([1, 2, 64])('takes a full window of %i, again and again', async (window) => {
    const { insert, drain } = await referee(make(window));
    for (let round = 0; round < 3; round++) {
      expect(range(window).every((i) => insert({ write: [i % 5], read: [9] }))).toBe(true);
      drain();
    }
  });

  test('lets a last partial batch go at flush', async () => {
    const { insert, flush, running, isFree } = await referee(make(16));
    insert(x);
    expect(isFree(x)).toBe(false);
    flush();
    flush();
    expect(running()).toEqual([0]);
  });

  test('always has room for the largest command when empty', async () => {
    const { submit, drain, insert } = await referee(make(2));
    submit([largest, largest, x, largest, barrier]);
    drain();
    expect(insert(largest)).toBe(true);
  });

  test('runs each command once, after all that conflict with it', async () => {
    for (let seed = 0; seed < 60; seed++) {
      const random = seeded(seed);
      const driver = await referee(make(1 + random(40)));
      const keys = 1 + random(20);
      expect(() => {
        for (let step = 0; step < 300; step++) randomStep(driver, random, keys, exact);
        driver.drain();
      }, `seed ${seed}`).not.toThrow();
    }
  });
});

function randomStep(driver, random, keys, exact) {
  const command = randomCommand(random, keys);
  const [free, blocked] = [driver.isFree(command), driver.blocked(command)];
  if (exact ? free === blocked : free && blocked) throw new Error(`isFree says ${free}`);
  const running = driver.running();
  if (exact && `${running}` !== `${driver.free()}`) throw new Error('a free one is held back');
  if (random(10) === 0) driver.flush();
  else if (random(5) < 3) driver.insert(command);
  else if (running.length > 0) driver.finish(running[random(running.length)]);
}
