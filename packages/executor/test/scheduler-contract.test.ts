import { AccessSet, limits } from '@psmr/core';
import { describe, expect, test } from 'vitest';
import {
  accessOf,
  conflict,
  randomCommand,
  randomPrefixCommand,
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

const [listA, clearA] = [{ readPrefix: ['a/'] }, { writePrefix: ['a/'] }];
const [putA, getA, putB] = [{ write: ['a/1'] }, { read: ['a/2'] }, { write: ['b/1'] }];
const long = 'k'.repeat(1024);

cases.push(
  ['a read of a prefix and keys', [listA, putB, getA, putA, listA], [[0, 1, 2], [3], [4]]],
  ['a write of a prefix and keys', [clearA, putB, getA, putA, clearA], [[0, 1], [2, 3], [4]]],
  ['readers of one prefix', [listA, listA, clearA, listA, listA], [[0, 1], [2], [3, 4]]],
  ['a write that no later read of its prefix passes', [listA, putA, listA], [[0], [1], [2]]],
  ['prefixes side by side', [clearA, { writePrefix: ['b/'] }, { write: ['a'] }], [[0, 1, 2]]],
  ['a key that is the prefix', [listA, { write: ['a/'] }], [[0], [1]]],
  [
    'prefixes inside each other',
    [
      { readPrefix: ['a/', 'a/1/'] },
      { readPrefix: ['a/2/'] },
      { writePrefix: ['a/3/'] },
      { writePrefix: ['a/4/'] },
      listA,
    ],
    [[0, 1], [2, 3], [4]],
  ],
  [
    'the empty prefix',
    [{ readPrefix: [''] }, getA, { write: [''] }, putB],
    [
      [0, 1],
      [2, 3],
    ],
  ],
  [
    'a command that writes inside its own prefix',
    [{ ...listA, ...putA }, getA, listA],
    [[0, 1], [2]],
  ],
  ['the first use of a length, as a barrier', [putB, listA, getA, listA], [[0], [1], [2, 3]]],
  ['a key that is only a hash, as a barrier', [listA, x, getA], [[0], [1], [2]]],
  [
    'long prefixes, by their heads',
    [{ readPrefix: [long] }, { write: [`${long}1`] }, putB],
    [[0, 2], [1]],
  ],
);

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

  test('has room for the largest command among prefixes of many lengths', async () => {
    const { submit, drain, insert } = await referee(make(2));
    const names = range(limits.keysPerCommandMax).map((i) => `${i}`.padEnd(12, '-'));
    submit([{ readPrefix: range(12).map((length) => '0'.repeat(length)) }, { write: names }]);
    drain();
    expect(insert({ writePrefix: names })).toBe(true);
  });

  test('keeps a pending prefix safe however many commands pass', async () => {
    const { submit, insert, flush, running, finish, drain, isFree } = await referee(make(16));
    submit([listA]);
    for (let left = 70_000; left > 0; left--) isFree(putB);
    insert(putA);
    flush();
    expect(running()).toEqual([0]);
    finish(0);
    drain();
  });

  test('runs each command once, after all whose keys and prefixes overlap its own', async () => {
    for (let seed = 0; seed < 60; seed++) {
      const random = seeded(seed);
      const driver = await referee(make(1 + random(40)));
      // Beyond eight lengths, prefixes are cut and lengths are dropped.
      const lengthMax = 1 + random(14);
      expect(() => {
        for (let step = 0; step < 300; step++) {
          randomStep(driver, random, randomPrefixCommand(random, lengthMax), false);
        }
        driver.drain();
      }, `seed ${seed}`).not.toThrow();
    }
  });

  test.runIf(exact)(
    'holds back nothing but true overlaps, once the lengths are known',
    async () => {
      for (let seed = 0; seed < 30; seed++) {
        const random = seeded(seed);
        const driver = await referee(make(1 + random(40)));
        driver.submit([{ readPrefix: ['', 'a', 'aa', 'aaa'] }]);
        expect(() => {
          for (let step = 0; step < 300; step++) {
            randomStep(driver, random, randomPrefixCommand(random, 3), true);
          }
        }, `seed ${seed}`).not.toThrow();
      }
    },
  );

  test('runs each command once, after all that conflict with it', async () => {
    for (let seed = 0; seed < 60; seed++) {
      const random = seeded(seed);
      const driver = await referee(make(1 + random(40)));
      const keys = 1 + random(20);
      expect(() => {
        for (let step = 0; step < 300; step++) {
          randomStep(driver, random, randomCommand(random, keys), exact);
        }
        driver.drain();
      }, `seed ${seed}`).not.toThrow();
    }
  });
});

function randomStep(driver, random, command, exact) {
  const [free, blocked] = [driver.isFree(command), driver.blocked(command)];
  if (exact ? free === blocked : free && blocked) throw new Error(`isFree says ${free}`);
  const running = driver.running();
  if (exact && `${running}` !== `${driver.free()}`) throw new Error('a free one is held back');
  if (random(10) === 0) driver.flush();
  else if (random(5) < 3) driver.insert(command);
  else if (running.length > 0) driver.finish(running[random(running.length)]);
}
