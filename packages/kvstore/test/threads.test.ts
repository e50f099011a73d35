import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { Reader } from '@psmr/core';
import { readResult } from '@psmr/kvstore/commands';
import { expect, test } from 'vitest';
import { keysOfOneSegment } from './collisions.js';
import { Driver, drain, MiB, randomOf } from './harness.js';
import { Model, outcomeOf, randomCommand } from './model.js';
import { runOn, startWorkers } from './workers.js';

const WORKERS = 16;
const ROUNDS = 4;
const COMMANDS = 600;
/** Running a list again costs less than making a longer one, and keeps the threads overlapping. */
const LAPS = 5;
const SEED = 1;
const STR_8 = 0xd9;

function check(model, commands, replies) {
  const list = new Reader(replies);
  const reply = new Reader();
  for (let lap = 0; lap < LAPS; lap++) {
    for (const command of commands) {
      const refused = !list.binInto(reply).done && reply.bytes[reply.at] === STR_8;
      const actual = refused ? reply.string() : readResult(command, reply);
      const expected = outcomeOf(() => model.run(command));
      if (!isDeepStrictEqual(actual, expected)) expect(actual).toEqual(expected);
    }
  }
}

test(`16 threads act as a Map does while a snapshot is pulled, with seed ${SEED}`, async () => {
  // Two shards, and half of the commands in one table, so that the threads meet at every lock.
  const driver = new Driver({ capacityBytes: 512 * MiB });
  const workers = startWorkers(driver.store, WORKERS);
  const crowd = keysOfOneSegment(1600);
  const random = randomOf(SEED);
  const model = new Model();
  const both = (command) => expect(driver.run(command)).toEqual(model.run(command));
  for (let i = 0; i < 300; i++) both({ op: 'put', key: `read:${i}`, value: `${i} `.repeat(3000) });

  for (let round = 1; round <= ROUNDS; round++) {
    model.timeMs = driver.timeMs;
    const position = { timeMs: driver.timeMs, slot: round, offset: 0 };
    const lists = workers.map((_, index) => {
      // Each key has one writer in a round, and another in the next.
      const own = (bound) => random(bound) * WORKERS + ((index + round) % WORKERS);
      const pickKey = () => (random(2) ? crowd[own(25 * round)] : `key:${own(200 * round)}`);
      return Array.from({ length: COMMANDS }, () =>
        random(100) ? randomCommand(random, pickKey) : { op: 'get', key: `read:${random(3)}` },
      );
    });
    const expectedChunks = drain(driver.store.snapshot());
    const snapshot = driver.store.snapshot();
    const turn = { position, arrivalsDue: round * WORKERS, laps: LAPS };
    const replies = workers.map((worker, index) => runOn(worker, lists[index], turn));

    const { usedBytes } = driver.store;
    while (driver.store.usedBytes === usedBytes) await setImmediate();
    for (const chunk of round === 2 ? expectedChunks.slice(0, 2) : expectedChunks) {
      expect(chunk.equals(snapshot.next().value)).toBe(true);
      both({ op: 'put', key: `main:${random(10)}`, value: 'x'.repeat(random(500)) });
    }
    snapshot.return();

    for (const [i, list] of (await Promise.all(replies)).entries()) check(model, lists[i], list);
    driver.timeMs += 20;
    model.timeMs = driver.timeMs;
    driver.reclaim();
    expect(isDeepStrictEqual(driver.contents(), model.contents())).toBe(true);
  }

  expect((await driver.copy()).store.summary()).toEqual(driver.store.summary());
  for (const key of model.contents().keys()) driver.del(key);
  expect(driver.store.usedBytes).toBe(0);
});

test('readers find their keys while other threads grow and shrink the same table', async () => {
  const driver = new Driver();
  const keys = keysOfOneSegment(64);
  const steady = keys.splice(0, 4);
  for (const key of steady) driver.put(key, '1');
  const reads = Array.from({ length: 100 }, (_, i) => ({ op: 'get', key: steady[i % 4] }));
  const churn = (own) => [
    ...own.map((key) => ({ op: 'put', key, value: '' })),
    ...own.map((key) => ({ op: 'del', key })),
  ];
  const lists = [reads, reads, churn(keys.slice(0, 30)), churn(keys.slice(30))];
  const turn = { position: { timeMs: 0, slot: 1, offset: 0 }, arrivalsDue: 4, laps: 3000 };
  const workers = startWorkers(driver.store, lists.length);
  const replies = await Promise.all(workers.map((worker, i) => runOn(worker, lists[i], turn)));
  const found = Buffer.from('c600000003c40131', 'hex');
  const expected = Buffer.alloc(found.length * reads.length * turn.laps, found);
  expect(replies.slice(0, 2).map((list) => expected.equals(list))).toEqual([true, true]);
  expect(driver.store.summary().keys).toBe(steady.length);
});
