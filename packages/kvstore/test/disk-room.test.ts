import { expiries, redisOpcodes as op } from '@psmr/kvstore/redis';
import { expect, test } from 'vitest';
import { codeOf, Driver, drain, encode, MiB, pack, randomOf } from './harness.js';

const PROCEDURES = `exports.write = { keys: () => ({ write: ['k'] }), run: (tx) => tx.put('k', '') };
  exports.read = { keys: () => ({ read: ['k'] }), run: (tx) => tx.getString('k') };`;

const snapshotBytes = ({ store }) => Buffer.concat(drain(store.snapshot())).length;

test.each([0, 100, 70_000])('sizeBytes is a close upper bound with values of %i bytes', (bytes) => {
  const driver = new Driver();
  const random = randomOf(bytes);
  const keys = bytes > 1000 ? 50 : 3000;
  expect(driver.store.sizeBytes).toBeGreaterThanOrEqual(snapshotBytes(driver));
  driver.deploy(`${PROCEDURES} /* ${' '.repeat(50_000)} */`);
  for (const slot of [2 ** 20, 2 ** 40]) {
    driver.slot = slot;
    for (let i = 0; i < 2 * keys; i++) {
      const key = `key:${random(keys)}`;
      if (random(5) === 0) driver.del(key);
      else driver.put(key, Buffer.alloc(bytes + random(9)), random(2) ? 1000 : undefined);
    }
    expect(driver.store.sizeBytes).toBeGreaterThanOrEqual(snapshotBytes(driver));
    expect(driver.store.sizeBytes).toBeLessThan(1.2 * snapshotBytes(driver));
  }
});

test('sizeBytes leaves out what an open snapshot keeps, and survives a restore', async () => {
  const driver = new Driver();
  for (let i = 0; i < 10; i++) driver.put(`${i}`, Buffer.alloc(MiB));
  const snapshot = driver.store.snapshot();
  for (let i = 1; i < 10; i++) driver.del(`${i}`);
  expect(driver.store.sizeBytes).toBeLessThan(MiB + 1000);
  snapshot.return();
  expect((await driver.copy()).store.sizeBytes).toBe(driver.store.sizeBytes);
});

test('with the disks full, growth is refused and counted, while reads and deletes go on', () => {
  const driver = new Driver({ capacityBytes: 8 * MiB });
  driver.deploy(PROCEDURES);
  for (const key of 'abcdefk') driver.put(key, Buffer.alloc(1000));
  driver.stateBytesMax = 1000;
  const growing = [
    encode({ op: 'put', key: 'k', value: '' }),
    encode({ op: 'incr', key: 'n' }),
    encode({ op: 'cas', key: 'n', expected: null, value: '' }),
    encode({ op: 'txn', commands: [{ op: 'incr', key: 'n' }] }),
    encode({ op: 'call', name: 'write' }),
    pack([op.set, 'k', '', 0, expiries.never, 0]),
    pack([op.putNew, 'n', '']),
    pack([op.sequence, [], [pack([op.append, 'k', 'x'])]]),
    pack([op.setRange, 'k', '', 'x']),
    pack([op.rename, 'k', 'longer', true]),
  ];
  for (const command of growing) expect(codeOf(() => driver.runBytes(command))).toBe('DISK_FULL');
  expect(() => driver.deploy(`${PROCEDURES} // longer`)).toThrow('delete keys or free disk space');
  expect(driver.store.refusals).toEqual({ STORE_FULL: 0, DISK_FULL: growing.length + 1 });

  expect(driver.run({ op: 'call', name: 'read' })).toHaveLength(1000);
  driver.deploy(PROCEDURES);
  driver.del('a');
  driver.run({ op: 'txn', commands: [{ op: 'del', key: 'b' }] });
  driver.runBytes(pack([op.sequence, [], [pack([op.get, 'c']), pack([op.del, 'c'])]]));
  driver.runBytes(pack([op.expire, 'd', 0, expiries.at, 1]));
  driver.runBytes(pack([op.expire, 'e', 0, expiries.after, 1]));
  driver.timeMs += 1;
  expect(driver.reclaim()).toBe(1);
  expect([...driver.contents().keys()].sort()).toEqual(['f', 'k']);
  driver.runBytes(pack([op.clear]));
  driver.put('k', 'again');
  expect(driver.get('k')).toBe('again');
});
