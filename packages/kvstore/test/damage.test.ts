import { setImmediate } from 'node:timers/promises';
import { InputError } from '@psmr/core';
import { expiries, redisOpcodes as op, setFlags } from '@psmr/kvstore/redis';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, encode, MiB, pack, randomOf } from './harness.js';
import { runOn, startWorkers } from './workers.js';

const KEY = 'the-key';
const VALUE = '1234567890123';
/** What an entry has before its key, and how much of what follows its value is the deadline. */
const HEADER_BYTES = 28;
const DEADLINE_BYTES = 8;
const TICKS_PER_SECOND = 20;

const memoryOf = ({ store }) => Buffer.from(store.share().data.layout.regions[0].arena);

function flip(memory, text, offset = 0, bit = 0) {
  const at = memory.indexOf(text);
  expect(at).toBeGreaterThan(0);
  memory[at + offset] ^= 1 << bit;
}

function holding(ttlMs?) {
  const driver = new Driver({ capacityBytes: MiB });
  driver.put(KEY, VALUE, ttlMs);
  return driver;
}

function scrubFor({ store }, seconds) {
  for (let tick = 0; tick < seconds * TICKS_PER_SECOND; tick++) store.maintenance.scrub();
}

test.each([
  ['get', encode({ op: 'get', key: KEY })],
  ['incr', encode({ op: 'incr', key: KEY })],
  ['cas', encode({ op: 'cas', key: KEY, expected: VALUE, value: '' })],
  ['a condition', encode({ op: 'txn', conditions: [{ key: KEY, atLeast: 1 }], commands: [] })],
  ['scan', encode({ op: 'scan', prefix: '' })],
  ['a procedure that catches errors', encode({ op: 'call', name: 'p' })],
  ['SET GET', pack([op.set, KEY, '', setFlags.returnOld, expiries.never, 0])],
  ['APPEND in a sequence', pack([op.sequence, [], [pack([op.append, KEY, 'x'])]])],
  ['GETRANGE', pack([op.getRange, KEY, 0, 1])],
  ['SETRANGE', pack([op.setRange, KEY, '', 'x'])],
  ['RENAME', pack([op.rename, KEY, 'other', true])],
  ['EXPIRE', pack([op.expire, KEY, 0, expiries.after, 5])],
])('a damaged value is neither returned nor given a new checksum by %s', (_name, command) => {
  const driver = holding();
  driver.deploy(`exports.p = { keys: () => ({ read: ['${KEY}'] }),
    run(tx) { try { return tx.getString('${KEY}'); } catch { return 'caught'; } } };`);
  flip(memoryOf(driver), VALUE, 5);
  const run = () => driver.runBytes(command);
  expect(codeOf(run)).toBe('STATE_DAMAGED');
  expect(run).not.toThrow(InputError);
  expect(run).toThrow(/restart.*from disk.*memory checked/);
});

test.each([
  ['a read', (driver) => driver.get(KEY)],
  ['a scan', (driver) => driver.contents()],
  ['a snapshot', (driver) => drain(driver.store.snapshot())],
  ['the scrub', (driver) => scrubFor(driver, 1)],
])('any flipped bit of an entry is found by %s', (name, look) => {
  const entryBytes = HEADER_BYTES + KEY.length + VALUE.length + DEADLINE_BYTES;
  for (let byte = 0; byte < entryBytes; byte++) {
    // A snapshot works out these bytes of the checksum afresh, so they cannot spoil it.
    if (name === 'a snapshot' && byte >= 8 && byte < 12) continue;
    const driver = holding(1000);
    const memory = memoryOf(driver);
    const at = memory.indexOf(KEY) - HEADER_BYTES + byte;
    for (let bit = 0; bit < 8; bit++) {
      memory[at] ^= 1 << bit;
      expect(
        codeOf(() => look(driver)),
        `byte ${byte}, bit ${bit}`,
      ).toBe('STATE_DAMAGED');
      memory[at] ^= 1 << bit;
      // The snapshot that failed is still open.
      if (name === 'a snapshot') break;
    }
  }
});

test.each([
  ['a put', (driver) => driver.put(KEY, 'newer')],
  ['a delete', (driver) => driver.del(KEY)],
])('a damaged checksum is not taken out of the digest by %s', (_name, replace) => {
  const driver = holding();
  const summary = driver.store.summary();
  const memory = memoryOf(driver);
  const checksumAt = memory.indexOf(KEY) - HEADER_BYTES + 8;
  for (let bit = 0; bit < 64; bit++) {
    memory[checksumAt + (bit >> 3)] ^= 1 << (bit & 7);
    expect(
      codeOf(() => replace(driver)),
      `bit ${bit}`,
    ).toBe('STATE_DAMAGED');
    memory[checksumAt + (bit >> 3)] ^= 1 << (bit & 7);
  }
  expect(driver.store.summary()).toEqual(summary);
});

test('a damaged entry that is kept only for a snapshot fails it, at every further pull', () => {
  const driver = holding();
  const snapshot = driver.store.snapshot();
  driver.put(KEY, 'newer');
  flip(memoryOf(driver), VALUE);
  expect(codeOf(() => drain(snapshot))).toBe('STATE_DAMAGED');
  expect(codeOf(() => snapshot.next())).toBe('STATE_DAMAGED');
  snapshot.return();
  expect(drain(driver.store.snapshot())).toHaveLength(2);
});

test('damage that a worker finds keeps its code, and leaves no lock held', async () => {
  const driver = holding();
  flip(memoryOf(driver), KEY);
  const [worker] = startWorkers(driver.store, 1);
  const turn = { position: { timeMs: 1, slot: 1, offset: 0 }, arrivalsDue: 1, laps: 1 };
  const reply = runOn(worker, [{ op: 'get', key: KEY }], turn);
  await expect(reply).rejects.toMatchObject({ code: 'STATE_DAMAGED' });
  expect(driver.get('another')).toBeUndefined();
});

test('a damaged place in the queue of deadlines does not expire a key early', () => {
  const driver = holding(2 ** 30);
  driver.put('due', '', 1);
  const deadline = Buffer.from(Float64Array.of(driver.timeMs + 2 ** 30).buffer);
  const memory = memoryOf(driver);
  memory.writeDoubleLE(1, memory.lastIndexOf(deadline));
  expect(codeOf(() => scrubFor(driver, 1))).toBe('STATE_DAMAGED');
  expect(codeOf(() => driver.reclaim())).toBe('STATE_DAMAGED');
});

test('damaged code is found by the scrub, and by a snapshot', () => {
  const driver = holding();
  driver.deployUnmetered(
    `exports.p = { keys() {}, run() {} }; /* ${' '.repeat(200_000)} the end */`,
  );
  scrubFor(driver, 2);
  flip(Buffer.from(driver.store.share().data.procedures.code), 'the end');
  expect(codeOf(() => scrubFor(driver, 2))).toBe('STATE_DAMAGED');
  expect(codeOf(() => driver.store.snapshot())).toBe('STATE_DAMAGED');
});

test('the scrub takes a long value in parts, and gets past one that keeps changing', () => {
  const driver = new Driver({ capacityBytes: 128 * MiB });
  const long = Buffer.concat([Buffer.alloc(4 * MiB - VALUE.length), Buffer.from(VALUE)]);
  driver.put(KEY, long);
  flip(memoryOf(driver), VALUE);
  let calls = 0;
  const code = codeOf(() => {
    for (; calls < 100; calls++) {
      for (const key of 'abcd') driver.put(key, Buffer.alloc(300_000, calls));
      driver.store.maintenance.scrub();
    }
  });
  expect(code).toBe('STATE_DAMAGED');
  expect(calls).toBeGreaterThanOrEqual(16);
});

test('the scrub raises no false alarm while threads write, with seed 1', async () => {
  const driver = new Driver();
  const random = randomOf(1);
  const workers = startWorkers(driver.store, 3);
  const turn = { position: { timeMs: 1, slot: 1, offset: 0 }, arrivalsDue: 3, laps: 30 };
  const replies = workers.map((worker, index) => {
    const commands = Array.from({ length: 200 }, (_, i) => {
      const key = `${index}:${random(10)}`;
      const value = Buffer.alloc([8, 3000, 3000, 300_000][random(i % 4 ? 3 : 4)], i);
      return random(8) ? { op: 'put', key, value, ttlMs: 1 + random(9) } : { op: 'del', key };
    });
    return runOn(worker, commands, turn);
  });
  let running = true;
  const all = Promise.all(replies).finally(() => {
    running = false;
  });
  while (running) {
    expect(codeOf(() => scrubFor(driver, 2))).toBe('no error');
    await setImmediate();
  }
  await all;
});
