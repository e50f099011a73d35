import { describe, expect, test } from 'vitest';
import { accept, Machine, promise, record, takeSnapshot, texts } from '../support/machine.js';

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
});
