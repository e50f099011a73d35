import { describe, expect, test } from 'vitest';
import {
  accept,
  bytes,
  identity,
  Machine,
  promise,
  record,
  takeSnapshot,
  texts,
} from '../support/machine.js';

const MiB = 1024 * 1024;

describe('the log', () => {
  test('a fresh directory is small and holds only its identity', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    expect([storage.identity, storage.incarnation]).toEqual([identity, 'first']);
    expect(storage.recover()).toEqual({
      promised: 0,
      repairing: false,
      snapshotSlot: 0,
      entries: [],
      commitIndex: 0,
    });
    expect(() => storage.recover()).toThrow(/once/);
    expect(machine.disk.usedBytes).toBeLessThan(64 * 1024);
  });

  test('a later acceptance replaces its slot and leaves later slots alone', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    await storage.append(accept(1, ['a', 'b', '']));
    await storage.append(accept(2, ['B'], Number.MAX_SAFE_INTEGER, 99));
    await storage.close();
    const { entries, commitIndex } = await machine.recover();
    expect(entries).toEqual([
      { ballot: 1, value: bytes('a') },
      { ballot: Number.MAX_SAFE_INTEGER, value: bytes('B') },
      { ballot: 1, value: bytes('') },
    ]);
    expect(commitIndex).toBe(3);
  });

  test('appends that wait share one write and one sync, and resolve in order', async () => {
    const machine = new Machine({ latency: true, segmentBytes: MiB });
    const syncs = [];
    const storage = await machine.run(machine.start({ onSync: (...sync) => syncs.push(sync) }));
    const seen = record(machine);
    const slots = Array.from({ length: 50 }, (_, index) => index + 1);
    const order = [];
    await machine.run(
      Promise.all(
        slots.map((slot) => storage.append(accept(slot, ['v'])).then(() => order.push(slot))),
      ),
    );
    const group = ['write log', 'sync log', 'write seals'];
    expect(seen).toEqual([...group, ...group]);
    expect(order).toEqual(slots);
    expect(syncs.map(([, sizeBytes]) => sizeBytes)).toEqual([44 + 25, 44 + 49 * 25]);
    expect(syncs.every(([durationMs]) => durationMs > 0)).toBe(true);
  });

  test('values of 10 MiB come back whole, beside empty ones', async () => {
    const machine = new Machine({ segmentBytes: MiB });
    const storage = await machine.start();
    const values = [Buffer.alloc(10 * MiB, 'large'), new Uint8Array(0), bytes('small')];
    await storage.append(accept(1, values));
    await storage.append(accept(4, ['next']));
    machine.disk.powerCut();
    const { entries } = await machine.recover();
    const expected = [...values, bytes('next')];
    expect(entries.map(({ value }, at) => Buffer.compare(value, expected[at]))).toEqual([
      0, 0, 0, 0,
    ]);
  });

  test.each([
    ['leaves a gap', accept(3, ['far'])],
    ['has a ballot that is no whole number', accept(2, ['odd'], 0.5)],
    ['lowers the promise', promise(4)],
  ])('an append that %s stops the storage and is not stored', async (_, changes) => {
    const machine = new Machine();
    const storage = await machine.start();
    await storage.append({ ...accept(1, ['a']), standing: promise(5).standing });
    await expect(storage.append(changes)).rejects.toMatchObject({ code: 'INVARIANT' });
    await expect(storage.append(accept(2, ['b']))).rejects.toMatchObject({ code: 'INVARIANT' });
    await storage.close();
    const found = await machine.recover();
    expect([found.promised, texts(found)]).toEqual([5, ['a']]);
  });

  test('closing waits for appends, refuses more, and leaves no timer or draft', async () => {
    const machine = new Machine({ latency: true });
    const storage = await machine.run(machine.start());
    const writer = await machine.run(storage.createSnapshot(1));
    await machine.run(storage.append(accept(1, ['a'])));
    const appends = [storage.append(accept(2, ['b'])), storage.append(accept(3, ['c']))];
    await machine.run(Promise.all([storage.close(), storage.close(), ...appends]));
    expect(machine.timers).toEqual([]);
    expect(machine.files('snapshot')).toEqual([]);
    await expect(storage.append(accept(4, ['d']))).rejects.toMatchObject({ code: 'CLOSED' });
    await expect(writer.commit()).rejects.toMatchObject({ code: 'CLOSED' });
    expect(texts(await machine.run(machine.recover()))).toEqual(['a', 'b', 'c']);
  });

  test('under endless writes and snapshots, the disk levels off and segments are recycled', async () => {
    const machine = new Machine({ segmentBytes: 4096 });
    const storage = await machine.start();
    // The reserve, and the padding of the standing.
    const RESERVED_BYTES = 2 * 4096 + 2 * 8192;
    let seen = [];
    for (let slot = 1; slot <= 1500; slot++) {
      await storage.append(accept(slot, [`${slot}`.padEnd(200)]));
      await machine.sleep(100);
      if (slot % 40 === 0) await takeSnapshot(storage, slot - 5);
      if (slot === 300) seen = record(machine);
      if (slot > 300) expect(machine.disk.usedBytes).toBeLessThan(50_000 + RESERVED_BYTES);
    }
    expect(seen).toContain('rename log');
    expect(seen).not.toContain('create log');
    machine.disk.powerCut();
    expect(await machine.inspect()).not.toHaveProperty('tornTail');
    expect(texts(await machine.recover()).map(Number)).toEqual(
      Array.from({ length: 25 }, (_, index) => 1476 + index),
    );
  });
});
