import { describe, expect, test } from 'vitest';
import {
  accept,
  bytes,
  Machine,
  promise,
  readChunks,
  record,
  snapshotTexts,
  takeSnapshot,
  text,
  texts,
} from '../support/machine.js';

const MiB = 1024 * 1024;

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
