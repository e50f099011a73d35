import { describe, expect, test } from 'vitest';
import { decodeEnvelope, encodeEnvelope } from '../../src/format/envelope.js';
import {
  accept,
  bytes,
  identity,
  Machine,
  PATH,
  promise,
  readChunks,
  snapshotTexts,
  takeSnapshot,
  text,
  texts,
} from '../support/machine.js';

const MiB = 1024 * 1024;

function record(machine) {
  const seen = [];
  machine.disk.watch((operation, path) => seen.push(`${operation} ${path.split(/[/-]/)[3]}`));
  return seen;
}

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

test('a report gives the ballot of the last slot, which need not be the highest', async () => {
  const machine = new Machine();
  await machine.init();
  expect((await machine.inspect()).slots).toMatchObject({ last: 0, lastBallot: 0 });
  const storage = await machine.open();
  await storage.append(accept(1, ['a', 'b'], 3));
  await storage.append(accept(1, ['c'], 5));
  await storage.close();
  expect((await machine.inspect()).slots).toMatchObject({ last: 2, lastBallot: 3 });
});

describe('a failing disk', () => {
  test('after one failed sync, nothing is written or synced again', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    await storage.append(accept(1, ['a']));
    machine.disk.failNextSync();
    const failed = [storage.append(accept(2, ['b'])), storage.append(accept(3, ['c']))];
    const seen = record(machine);
    const failure = { code: 'DISK_FAILED', message: expect.stringContaining('EIO') };
    for (const append of failed) await expect(append).rejects.toMatchObject(failure);
    await expect(storage.append(promise(9))).rejects.toMatchObject(failure);
    await expect(storage.createSnapshot(1)).rejects.toMatchObject(failure);
    await expect(storage.rememberPeer(1, 'x')).rejects.toMatchObject(failure);
    await machine.run();
    await storage.close();
    expect(seen).toEqual(['close undefined']);
  });

  test.each(['seals', 'log-0000000000000002'])(
    'a failed background sync of %s is announced with no further request',
    async (name) => {
      const machine = new Machine();
      const storage = await machine.start();
      machine.disk.watch((operation, path) => {
        if (operation === 'sync' && path.endsWith(name)) machine.disk.failNextSync();
      });
      await storage.append(accept(1, ['v'.repeat(700)]));
      expect(await machine.run(storage.failed)).toMatchObject({ code: 'DISK_FAILED' });
    },
  );

  test('short reads and writes are completed', async () => {
    const machine = new Machine();
    const halve = (part) => part.subarray(0, Math.ceil(part.length / 2));
    const openDirectory = machine.disk.openDirectory.bind(machine.disk);
    machine.disk.openDirectory = async (path) => {
      const directory = await openDirectory(path);
      const open = directory.open.bind(directory);
      directory.open = async (name, mode) => {
        const file = await open(name, mode);
        const [read, write, writeNow] = [file.read, file.write, file.writeNow];
        return Object.assign(file, {
          read: (into, at) => read.call(file, halve(into), at),
          write: (parts, at) => write.call(file, [halve(Buffer.concat(parts))], at),
          writeNow: (part, at) => writeNow.call(file, halve(part), at),
        });
      };
      return directory;
    };
    const storage = await machine.start();
    const large = 'abc'.repeat(100_000);
    await storage.append(accept(1, ['a', 'b']));
    await storage.append(accept(3, [large, 'c', large]));
    await takeSnapshot(storage, 1, ['one', 'two']);
    await storage.close();
    const found = await machine.recover();
    expect(texts(found)).toEqual(['b', large, 'c', large]);
    expect(found.snapshot).toEqual(['one', 'two']);
  });

  test('an init that fails at any step leaves nothing behind', async () => {
    for (let step = 0; ; step++) {
      const machine = new Machine();
      const disarm = machine.atStep(step, () => {
        throw Object.assign(new Error('i/o error'), { code: 'EIO' });
      });
      const error = await machine.init().catch((thrown) => thrown);
      if (!disarm()) break;
      expect(error, `step ${step}`).toMatchObject({ code: 'DISK_FAILED' });
      expect(await machine.disk.openDirectory('/srv'), `step ${step}`).toBeUndefined();
    }
  });
});

describe('snapshots', () => {
  test('chunks keep their boundaries, and their memory may be reused', async () => {
    const storage = await new Machine().start();
    expect(await storage.openSnapshot()).toBeUndefined();
    const writer = await storage.createSnapshot(3);
    const chunk = bytes('one');
    await writer.write(chunk);
    await writer.write(chunk.subarray(0, 0));
    await writer.write(chunk.fill(0x78));
    await writer.commit();
    const reader = await storage.openSnapshot();
    expect(reader).toMatchObject({ slot: 3, sizeBytes: 6 });
    expect((await readChunks(reader)).map(text)).toEqual(['one', '', 'xxx']);
  });

  test('the log goes on after a snapshot that lies beyond its end', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    await storage.append(accept(1, ['old']));
    await takeSnapshot(storage, 100);
    await storage.append(accept(100, ['covered', 'new']));
    machine.disk.powerCut();
    const found = await machine.recover();
    expect([found.snapshotSlot, found.commitIndex, texts(found)]).toEqual([100, 100, ['new']]);
  });

  test('of two written at once the later slot wins, and an aborted one leaves nothing', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    const [early, aborted] = [await storage.createSnapshot(5), await storage.createSnapshot(20)];
    await aborted.write(bytes('never'));
    await aborted.abort();
    await takeSnapshot(storage, 9);
    await early.commit();
    expect(await snapshotTexts(storage)).toEqual(['state at 9']);
    expect(machine.files('snapshot')).toHaveLength(1);
    await expect(aborted.commit()).rejects.toMatchObject({ code: 'INVARIANT' });
  });

  test('a snapshot is not committed before the promise that was appended ahead of it', async () => {
    for (let seed = 0; seed < 10; seed++) {
      const machine = new Machine({ seed, latency: true });
      const storage = await machine.run(machine.start());
      const writer = await machine.run(storage.createSnapshot(4));
      for (let ballot = 1; ballot <= 9; ballot++) storage.append(promise(ballot));
      await machine.run(writer.commit());
      machine.disk.powerCut();
      expect(await machine.run(machine.recover())).toMatchObject({ promised: 9, snapshotSlot: 4 });
    }
  });

  test('a large one is synced as it is written, and an oversized chunk is refused', async () => {
    const machine = new Machine();
    const writer = await (await machine.start()).createSnapshot(1);
    await expect(writer.write(new Uint8Array(16 * MiB + 1))).rejects.toThrow(/over the limit/);
    const seen = record(machine);
    for (let count = 0; count < 4; count++) await writer.write(new Uint8Array(MiB));
    expect(seen.filter((operation) => operation === 'sync snapshot')).toHaveLength(2);
  });
});

describe('peers', () => {
  test('at the limit a new peer is refused, and the known ones are still checked', async () => {
    const machine = new Machine();
    await machine.init();
    const peers = Array.from({ length: 4096 }, (_, id) => [id, 'known']);
    for (const path of machine.files('standing')) {
      machine.edit(path, (old) =>
        encodeEnvelope('psmr-std', { ...decodeEnvelope('psmr-std', old, path).fields, peers }),
      );
    }
    const storage = await machine.open();
    await expect(storage.rememberPeer(5000, 'x')).rejects.toMatchObject({ code: 'TOO_MANY_PEERS' });
    expect(await storage.rememberPeer(0, 'other')).toBe(false);
  });

  test('the first incarnation of each peer is kept, even in a race or a power cut', async () => {
    const machine = new Machine();
    const storage = await machine.start();
    const meetings = [storage.rememberPeer(1, 'a'), storage.rememberPeer(1, 'b')];
    expect(await Promise.all([...meetings, storage.rememberPeer(3, 'b')])).toEqual([
      true,
      false,
      true,
    ]);
    await expect(storage.rememberPeer(4, 'x'.repeat(129))).rejects.toMatchObject({
      code: 'BAD_PEER',
    });
    machine.disk.powerCut();
    const again = await machine.open();
    expect([await again.rememberPeer(1, 'b'), await again.rememberPeer(1, 'a')]).toEqual([
      false,
      true,
    ]);
  });
});

test('init makes nothing from a bad identity or a snapshot whose source fails', async () => {
  async function* cut() {
    yield bytes('begun');
    throw new Error('the backup is cut short');
  }
  const machine = new Machine();
  await expect(machine.init({ incarnation: '' })).rejects.toMatchObject({ code: 'BAD_IDENTITY' });
  await expect(machine.init({ snapshot: { slot: 4, chunks: cut() } })).rejects.toMatchObject({
    code: 'BAD_SNAPSHOT',
    message: expect.stringContaining('the backup is cut short'),
  });
  expect(await machine.disk.openDirectory(PATH)).toBeUndefined();
});
