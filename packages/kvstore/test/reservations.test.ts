import { Reader } from '@psmr/core';
import { expiries, redisOpcodes as op } from '@psmr/kvstore/redis';
import { expect, test } from 'vitest';
import { keysOfOneSegment } from './collisions.js';
import { codeOf, Driver, encode, MiB, pack } from './harness.js';

const PROCEDURES = `
  exports.write = {
    keys: ({ keys }) => ({ write: keys }),
    run(tx, { keys, bytes }) { for (const key of keys.slice(-2)) tx.put(key, new Uint8Array(bytes)); },
  };`;

const write = (keys, bytes) => encode({ op: 'call', name: 'write', args: { keys, bytes } });
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

function deployed(options) {
  const driver = new Driver(options);
  driver.deploy(PROCEDURES);
  return driver;
}

/** Acts as a leader whose commands run as late as they can: when admission has to wait, or at the end. */
function lead(driver, commands, followers = []) {
  const { reservations } = driver.store;
  const outcome = { waits: 0, refusals: 0, usedBytesMax: 0 };
  const inFlight = [];
  const runAll = () => {
    for (const { command, release } of inFlight.splice(0)) {
      for (const replica of [driver, ...followers]) replica.execute(command);
      outcome.usedBytesMax = Math.max(outcome.usedBytesMax, driver.store.usedBytes);
      release?.();
    }
  };
  for (const command of commands) {
    if (reservations?.exhausted) {
      outcome.waits++;
      runAll();
      expect(reservations.exhausted).toBe(false);
    }
    const code = codeOf(() =>
      inFlight.push({ command: driver.admit(command), release: reservations?.take() }),
    );
    if (code !== 'no error') {
      expect(code).toMatch(/^(STORE|DISK)_FULL$/);
      outcome.refusals++;
    }
  }
  runAll();
  return outcome;
}

test.each([
  ['two keys', (i) => [`a${i}`, `b${i}`]],
  ['many keys, most of them shared', (i) => [...'uvwxyz', `a${i}`, `b${i}`]],
])('300 small calls that declare %s and write megabytes all find room', (_what, keysOf) => {
  const driver = deployed({ capacityBytes: 128 * MiB });
  // What the procedure has been seen to write must not decide this.
  driver.runBytes(write(['a', 'b'], 1));
  const outcome = lead(
    driver,
    times(300, (i) => write(keysOf(i), 4 * MiB)),
  );
  expect(outcome.refusals).toBeGreaterThan(280);
  expect(outcome.usedBytesMax).toBeLessThan((128 * MiB * 7) / 16);
});

test('a follower has room for what is admitted, with a snapshot open that the leader has not', () => {
  const [leader, follower] = times(2, () => deployed({ capacityBytes: 32 * MiB }));
  const writes = (bytes) => times(100, (i) => write([`${i}`], bytes));
  lead(leader, writes(MiB / 10), [follower]);
  const snapshot = follower.store.snapshot();
  expect(lead(leader, writes(MiB), [follower]).refusals).toBeGreaterThan(0);
  snapshot.return();
  expect(follower.store.summary()).toEqual(leader.store.summary());
});

test('renames cannot gather more in one shard than it holds', () => {
  const driver = new Driver({ capacityBytes: 512 * MiB });
  const targets = keysOfOneSegment(70);
  const renames = targets.map((target, i) => pack([op.rename, `${i}`, target, true]));
  const together = pack([op.sequence, [], renames]);
  expect(codeOf(() => driver.runBytes(together))).toBe('no error');
  for (let i = 0; i < 30; i++) driver.put(`${i}`, Buffer.alloc(4 * MiB));
  expect(() => driver.admit(together)).toThrow('split it');
  driver.store.reservations.take()();
  expect(lead(driver, renames.slice(0, 30)).refusals).toBeGreaterThan(0);
});

test.each([
  ['memory', { maxMemoryBytes: 16 * MiB }, Infinity],
  ['disk', {}, 16 * MiB],
])('calls and puts in flight overshoot the limit on %s by little', (_what, options, diskBytes) => {
  for (const commandOf of [
    (i) => write([`${i}`], MiB),
    (i) => encode({ op: 'put', key: `${i}`, value: Buffer.alloc(100_000) }),
  ]) {
    const driver = deployed({ capacityBytes: undefined, ...options });
    driver.stateBytesMax = diskBytes;
    const { usedBytesMax } = lead(driver, times(300, commandOf));
    expect(usedBytesMax).toBeGreaterThan(15 * MiB);
    expect(usedBytesMax).toBeLessThan(18 * MiB);
  }
});

test.each([
  [Infinity, 2],
  [Infinity, 100_000],
  [64 * MiB, 10],
  [64 * MiB, 100_000],
])('1,024 transfers in flight never wait, with a limit of %d and %i accounts', (limit, count) => {
  const driver = deployed({ capacityBytes: undefined, maxMemoryBytes: limit });
  lead(driver, [write(['a', 'b'], 8)]);
  const transfers = times(1024, (i) => write([`${(2 * i) % count}`, `${(2 * i + 1) % count}`], 8));
  expect(lead(driver, transfers)).toMatchObject({ waits: 0, refusals: 0 });
});

test('reads and deletes set nothing aside', () => {
  const driver = deployed({ maxMemoryBytes: 0 });
  const read = { op: 'get', key: 'k' };
  const commands = [read, { op: 'del', key: 'k' }, { op: 'txn', commands: [read] }].map(encode);
  for (const command of [...commands, write([], 0)]) driver.admit(command);
  expect(driver.store.reservations.exhausted).toBe(false);
});

test('a program that never takes reservations is refused nothing for them', () => {
  const driver = deployed({ capacityBytes: 512 * MiB, maxMemoryBytes: MiB });
  for (let i = 0; i < 300; i++) driver.runBytes(write([`${i}`, ...'abcdefgh'], 1));
  const appends = times(100, (i) => pack([op.append, `${i}`, 'x']));
  expect(new Reader(driver.runBytes(pack([op.sequence, [], appends]))).arrayLength()).toBe(100);
  expect(driver.store.refusals.STORE_FULL).toBe(0);
});

test('a lower limit on memory leaves a replica with at least half the capacity', () => {
  const layoutOf = (maxMemoryBytes) => {
    const { store } = new Driver({ capacityBytes: undefined, maxMemoryBytes });
    const { regions, regionBytes } = store.share().data.layout;
    return [regions.length, regionBytes];
  };
  const [shards, regionBytes] = layoutOf(Infinity);
  expect(layoutOf(513 * MiB)).toEqual([shards, regionBytes]);
  expect(layoutOf(MiB)).toEqual([shards / 2, regionBytes]);
});

test.each([
  ['EXPIRE', (i) => [op.expire, `${i}`, 0, expiries.after, 1000]],
  ['APPEND', (i) => [op.append, `${i}`, 'x']],
  ['APPEND to one key', () => [op.append, 'log', 'x']],
  ['SETRANGE', (i) => [op.setRange, `${i}`, '', 'x']],
])('an empty store refuses no long MULTI of %s for others in flight', (_name, stepOf) => {
  const driver = new Driver({ capacityBytes: undefined });
  const multi = pack([op.sequence, [], times(4000, (i) => pack(stepOf(i)))]);
  // The transfers set room aside, and write next to nothing.
  driver.deploy(PROCEDURES);
  driver.runBytes(write(['a', 'b'], 8));
  const transfers = times(150, (i) => write([`a${i}`, `b${i}`], 8));
  expect(lead(driver, [...transfers, multi, multi]).refusals).toBe(0);
});
