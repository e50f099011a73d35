import { expect, test } from 'vitest';
import { MemoryDisk } from '../../src/memory-disk/index.js';
import { History } from '../support/history.js';
import { bytes, Machine, text } from '../support/machine.js';

async function diskWithFile(seed, content) {
  const disk = new MemoryDisk({ seed });
  disk.writeFile('/d/file', bytes(content));
  const directory = await disk.openDirectory('/d');
  return { disk, directory, file: await directory.open('file', 'write') };
}

test('a power cut drops, keeps, tears, reorders and garbles unsynced writes, and nothing else', async () => {
  const fates = new Set();
  for (let seed = 0; seed < 200; seed++) {
    const { disk, file } = await diskWithFile(seed, 'o'.repeat(1030));
    await file.write([bytes('n'.repeat(1020))], 4);
    disk.powerCut();
    const content = text(disk.readFile('/d/file'));
    expect(content).toMatch(/^oooo.*oooooo$/s);
    const middle = content.slice(4, -6);
    fates.add(/[^no]/.test(middle) ? 'garbled' : middle.replace(/(.)\1+/g, '$1'));
  }
  expect([...fates].sort()).toEqual(['garbled', 'n', 'no', 'o', 'on']);
});

test('changes to a directory are lost in any combination until it is synced', async () => {
  const outcomes = { synced: new Set(), unsynced: new Set() };
  for (let seed = 0; seed < 60; seed++) {
    const { disk, directory } = await diskWithFile(seed, 'content');
    await directory.rename('file', 'moved');
    await (await directory.open('new', 'create')).sync();
    if (seed < 10) await directory.sync();
    disk.powerCut();
    outcomes[seed < 10 ? 'synced' : 'unsynced'].add(disk.files().join());
  }
  expect([...outcomes.synced]).toEqual(['/d/moved,/d/new']);
  expect(outcomes.unsynced.size).toBe(4);
});

test('a kill keeps the cache, frees the lock, and cuts off the old handles', async () => {
  const { disk, directory, file } = await diskWithFile(1, 'old');
  await directory.lock();
  await file.write([bytes('new')], 0);
  expect(await (await disk.openDirectory('/d')).lock()).toBe(false);
  disk.kill();
  let settled = false;
  for (const late of [directory.remove('file'), file.write([bytes('bad')], 0)]) {
    late.finally(() => {
      settled = true;
    });
  }
  file.writeNow(bytes('bad'), 0);
  expect(await (await disk.openDirectory('/d')).lock()).toBe(true);
  expect([text(disk.readFile('/d/file')), settled]).toEqual(['new', false]);
});

test('a sync that succeeds after one that failed may not store the earlier write', async () => {
  const contents = new Set();
  for (let seed = 0; seed < 20; seed++) {
    const { disk, file } = await diskWithFile(seed, 'old');
    await file.write([bytes('new')], 0);
    disk.failNextSync();
    await expect(file.sync()).rejects.toMatchObject({ code: 'EIO' });
    await file.sync();
    expect(text(disk.readFile('/d/file'))).toBe('new');
    disk.powerCut();
    contents.add(text(disk.readFile('/d/file')));
  }
  expect(contents).toContain('old');
});

test('a full disk cuts a write short and fails the next', async () => {
  const { disk, file } = await diskWithFile(1, 'abc');
  disk.setCapacity(5);
  expect(await file.write([bytes('defg')], 3)).toBe(2);
  await expect(file.write([bytes('fg')], 5)).rejects.toMatchObject({ code: 'ENOSPC' });
  expect([await file.write([bytes('ABCDE')], 0), disk.usedBytes]).toEqual([5, 5]);
});

test('a seed replays a run of the storage, byte for byte', async () => {
  async function run(seed) {
    const machine = new Machine({ seed, latency: true });
    const storage = await machine.run(machine.start());
    machine.atStep(150, () => machine.disk.powerCut());
    await machine.run(new History(machine.random).work(storage, 50));
    const contents = machine.files().map((path) => machine.disk.readFile(path));
    return `${machine.nowMs} ${Buffer.concat(contents).toString('base64')}`;
  }
  expect(await run(5)).toBe(await run(5));
  expect(await run(5)).not.toBe(await run(6));
});

test('a disk of a given speed takes the time to move its bytes, one transfer after another', async () => {
  const machine = new Machine({ latency: true });
  machine.disk.setSyncMsMax(0);
  machine.disk.setBytesPerMs(100);
  const directory = await machine.run(machine.disk.openDirectory('/'));
  const store = async (name) => {
    const file = await directory.open(name, 'create');
    await file.write([new Uint8Array(5000)], 0);
    await file.sync();
  };
  await machine.run(Promise.all([store('a'), store('b')]));
  expect(machine.nowMs).toBe(100);
});
