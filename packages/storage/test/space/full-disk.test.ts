import { describe, expect, test, vi } from 'vitest';
import { History } from '../support/history.js';
import {
  accept,
  bytes,
  Machine,
  PATH,
  promise,
  seeded,
  takeSnapshot,
  texts,
} from '../support/machine.js';

const VALUE = 'v'.repeat(700);
const DISK_FULL = { code: 'DISK_FULL', message: expect.stringMatching(/ENOSPC.*free some space/) };
const systemError = (code) => Object.assign(new Error(code), { code });

/** A storage that is past its large first segment, with a snapshot at slot 50. */
async function started(options) {
  const machine = new Machine({ segmentBytes: 4096, ...options });
  const storage = await machine.start();
  for (let slot = 1; slot <= 50; slot++) await storage.append(accept(slot, [VALUE]));
  await takeSnapshot(storage, 50);
  await machine.run();
  return { machine, storage };
}

/** Returns the slot whose append waits, and that append. */
async function appendUntilStalled(machine, storage, firstSlot = 51) {
  for (let slot = firstSlot; slot < firstSlot + 300; slot++) {
    const waiting = storage.append(accept(slot, [VALUE]));
    const done = waiting.then(() => true);
    done.catch(() => {});
    if (!(await Promise.race([done, machine.sleep(50)]))) return { slot, waiting };
  }
  throw new Error('no append had to wait');
}

/** Like a program that takes every byte as soon as it is freed. */
function keepFull(machine) {
  let capacityBytes = machine.disk.usedBytes;
  machine.fillDisk();
  machine.disk.watch(() => {
    capacityBytes = Math.min(capacityBytes, machine.disk.usedBytes);
    machine.disk.setCapacity(capacityBytes);
  });
}

describe('an append', () => {
  test('that finds no room, at whatever byte, waits and goes on by itself', async () => {
    for (let freeBytes = 0; freeBytes < 6000; freeBytes += 397) {
      const { machine, storage } = await started();
      machine.fillDisk(freeBytes);
      const { slot, waiting } = await appendUntilStalled(machine, storage);
      expect(await storage.space()).toMatchObject({ freeBytes: 0, draftBytes: 0, stalled: true });
      machine.freeDisk();
      await machine.run(waiting);
      expect(await storage.space()).toMatchObject({ stalled: false });
      machine.disk.powerCut();
      expect(texts(await machine.recover())).toEqual(Array(slot - 50).fill(VALUE));
    }
  });

  test('takes the room of a draft, whose writer is told', async () => {
    const { machine, storage } = await started();
    const writer = await storage.createSnapshot(50);
    await writer.write(new Uint8Array(40_000));
    expect((await storage.space()).draftBytes).toBeGreaterThan(40_000);
    machine.fillDisk();
    for (let slot = 51; slot <= 90; slot++) await storage.append(accept(slot, [VALUE]));
    await expect(writer.commit()).rejects.toMatchObject(DISK_FULL);
    expect(machine.files('snapshot')).toHaveLength(1);
  });

  test('larger than a segment gets the room of the reserve', async () => {
    const { machine, storage } = await started();
    machine.fillDisk();
    await storage.append(accept(51, ['x'.repeat(6000)]));
    machine.disk.powerCut();
    expect(texts(await machine.recover())).toEqual(['x'.repeat(6000)]);
  });

  test('that was cut short and went to the next segment is recovered once', async () => {
    const machine = new Machine({ segmentBytes: 4096 });
    const storage = await machine.start();
    await storage.append(accept(1, ['x'.repeat(1500)]));
    // The end that is not written is zeros, like the bytes that it would have replaced.
    const probe = await (await machine.disk.openDirectory(PATH)).open('seals', 'read');
    const { writeNow } = probe;
    const spy = vi.spyOn(Object.getPrototypeOf(probe), 'writeNow');
    spy.mockImplementationOnce(function (this: unknown, group, position) {
      writeNow.call(this, group.subarray(0, 100), position);
      throw systemError('ENOSPC');
    });
    await storage.append(accept(2, [new Uint8Array(3000)])).finally(() => spy.mockRestore());
    machine.disk.kill();
    const { problems, segments } = await machine.inspect();
    expect([problems, segments[0].groups, segments[1].groups]).toEqual([[], 1, 1]);
  });

  test.each(['EMFILE', 'ENFILE'])('waits out %s, and a snapshot is refused', async (code) => {
    const { machine, storage } = await started();
    machine.disk.watch((operation) => {
      if (operation === 'open' || operation === 'create') throw systemError(code);
    });
    await expect(storage.createSnapshot(50)).rejects.toMatchObject({
      code: 'DISK_FULL',
      message: expect.stringContaining('limit on open files'),
    });
    const { slot, waiting } = await appendUntilStalled(machine, storage);
    machine.disk.watch(undefined);
    await machine.run(waiting);
    machine.disk.powerCut();
    expect(texts(await machine.recover())).toHaveLength(slot - 50);
  });

  test.each(['log', 'standing', 'seals'])(
    'waits where even overwriting the %s needs room',
    async (name) => {
      const { machine, storage } = await started();
      machine.disk.watch((operation, path) => {
        if (operation === 'write' && path.includes(`/${name}`)) throw systemError('EDQUOT');
      });
      const waiting = storage.append({ ...accept(51, ['kept']), standing: promise(7).standing });
      await machine.sleep(500);
      expect(await storage.space()).toMatchObject({ stalled: true });
      machine.disk.watch(undefined);
      await machine.run(waiting);
      machine.disk.powerCut();
      const found = await machine.recover();
      expect([found.promised, texts(found)]).toEqual([7, ['kept']]);
    },
  );

  test('whose sync reports a full disk fails the storage', async () => {
    const { machine, storage } = await started();
    machine.disk.watch((operation) => {
      if (operation === 'sync') throw systemError('ENOSPC');
    });
    await expect(storage.append(accept(51, ['a']))).rejects.toMatchObject({ code: 'DISK_FAILED' });
  });
});

describe('a snapshot', () => {
  test('that does not fit is discarded, and the storage goes on', async () => {
    const { machine, storage } = await started();
    machine.fillDisk(100);
    const before = machine.files();
    await expect(takeSnapshot(storage, 51, ['x'.repeat(9000)])).rejects.toMatchObject(DISK_FULL);
    expect(machine.files()).toEqual(before);
    await storage.append(accept(51, ['a']));
    machine.disk.powerCut();
    expect(await machine.recover()).toMatchObject({ snapshotSlot: 50, entries: [{ ballot: 1 }] });
  });

  test('frees a stalled log, though a promise waits and another program takes all it can', async () => {
    const { machine, storage } = await started();
    keepFull(machine);
    const { slot, waiting } = await appendUntilStalled(machine, storage);
    expect(slot - 51).toBeGreaterThan(4096 / VALUE.length);
    const promised = storage.append(promise(9));
    await takeSnapshot(storage, slot - 1, ['small']);
    expect(await machine.copy().recover()).toMatchObject({ promised: 9, snapshot: ['small'] });
    await machine.run(Promise.all([waiting, promised]));
    machine.disk.powerCut();
    expect(texts(await machine.recover())).toEqual([VALUE]);
  });

  test.each([
    ['a later promise', [promise(5), promise(7, true)]],
    ['the same promise', [promise(1, true)]],
    ['a repair that has ended since', [promise(7, true), accept(51, ['a'], 7), promise(7)]],
  ])('that overtakes the start of a repair, with %s, stores that too', async (_, waiting) => {
    const { machine, storage } = await started();
    await storage.append(promise(1));
    const full = (operation, path) => {
      if (operation === 'write' && path.includes('/log')) throw systemError('ENOSPC');
    };
    machine.disk.watch(full);
    const appends = [accept(51, [VALUE]), ...waiting].map((changes) => storage.append(changes));
    await machine.run(takeSnapshot(storage, 51));
    const crashes = [machine.copy()];
    machine.disk.watch(undefined);
    // Each of these is a power cut before the last of the changes is stored.
    for (const append of appends.slice(0, -1)) append.then(() => crashes.push(machine.copy()));
    await machine.run(Promise.all(appends));
    for (const crash of crashes) expect(await crash.recover()).toMatchObject({ repairing: true });
    expect(await machine.copy().recover()).toMatchObject(waiting.at(-1).standing);
  });

  test('of a small state shrinks the directory, though no write follows', async () => {
    const machine = new Machine({ segmentBytes: 65_536 });
    const storage = await machine.start();
    for (let slot = 1; slot <= 60; slot++) await storage.append(accept(slot, ['x'.repeat(10_000)]));
    await takeSnapshot(storage, 1, ['x'.repeat(500_000)]);
    await storage.append(accept(61, ['x'.repeat(900_000)]));
    await takeSnapshot(storage, 61, ['small']);
    await machine.sleep(16_000);
    expect(machine.disk.usedBytes).toBeLessThan(3.5 * 65_536);
    await storage.append(accept(62, ['next']));
    machine.disk.powerCut();
    expect(texts(await machine.recover())).toEqual(['next']);
  });
});

test('the reserve is not counted as free, and is taken back when there is room', async () => {
  const { machine, storage } = await started();
  const reserved = () => machine.files('reserve').map((path) => machine.disk.readFile(path).length);
  expect(reserved()).toEqual([4096, 4096]);
  machine.fillDisk();
  const { waiting } = await appendUntilStalled(machine, storage);
  expect(reserved()).toEqual([4096]);
  machine.fillDisk(3000);
  await machine.run(waiting);
  expect(await storage.space()).toMatchObject({ freeBytes: 0, stalled: false });
  machine.freeDisk();
  await machine.sleep(1100);
  expect(reserved()).toEqual([4096, 4096]);
});

test('a reserve that an operator has deleted is not missed', async () => {
  const { machine, storage } = await started();
  for (const path of machine.files('reserve')) machine.disk.delete(path);
  machine.fillDisk();
  const { waiting } = await appendUntilStalled(machine, storage);
  await expect(takeSnapshot(storage, 51)).rejects.toMatchObject(DISK_FULL);
  machine.freeDisk();
  await machine.run(waiting);
});

test('on a full disk the standing grows, and close, start, inspect and repair work', async () => {
  const { machine, storage } = await started({ segmentBytes: 49_152 });
  machine.fillDisk();
  const { slot, waiting } = await appendUntilStalled(machine, storage);
  machine.fillDisk();
  await storage.metadata.set('note', 'n'.repeat(3000));
  await storage.close();
  await expect(waiting).rejects.toMatchObject({ code: 'CLOSED' });
  const again = await machine.open();
  expect([again.recover().entries.length, again.metadata.get('note').length]).toEqual([
    slot - 51,
    3000,
  ]);
  await again.append(promise(3));
  await again.close();
  expect((await machine.inspect()).problems).toEqual([]);
  await machine.repair();
  expect(await machine.recover()).toMatchObject({ promised: 3, repairing: true });
});

test.each(['kill', 'powerCut'])(
  'after a %s at any step on a full disk, nothing acknowledged is lost',
  async (crash) => {
    const { machine: original, storage } = await started({ segmentBytes: 1024 });
    await storage.close();
    const operations = new Set();
    for (let step = 0, reached = true; reached; step++) {
      const machine = original.copy({ seed: step });
      const history = new History(seeded(3));
      history.snapshotSlots = [50];
      history.promiseMayLead = true;
      const opened = await machine.open();
      await takeSnapshot(opened, 50, ['head', bytes('state at 50')]);
      machine.fillDisk(300);
      machine.runtime.after(150, () => machine.fillDisk(1500));
      machine.runtime.after(350, () => machine.freeDisk());
      const disarm = machine.atStep(step, (operation, path) => {
        operations.add(`${operation} ${path.slice(PATH.length + 1)}`);
        machine.disk[crash]();
      });
      await machine.run(history.work(opened, 6).then(() => opened.close()));
      reached = disarm();
      machine.fillDisk();
      await history.resume(await machine.open(), `step ${step}`);
    }
    expect([...operations]).toEqual(
      expect.arrayContaining(['rename reserve-log', 'rename reserve-snapshot']),
    );
  },
);
