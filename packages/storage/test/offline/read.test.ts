import { describe, expect, test } from 'vitest';
import { readDirectory } from '../../src/index.js';
import {
  accept,
  Machine,
  PATH,
  seeded,
  takeSnapshot,
  text,
  texts,
  withLog,
} from '../support/machine.js';

async function collect(chunks) {
  const found = [];
  for await (const chunk of chunks) found.push(text(chunk));
  return found;
}

describe('reading a stopped directory', () => {
  test('gives what a start would recover, however slots were accepted again', async () => {
    for (let seed = 0; seed < 10; seed++) {
      const machine = new Machine();
      const storage = await machine.start();
      const random = seeded(seed);
      for (let ballot = 1, lastSlot = 0; ballot < 40; ballot++) {
        const firstSlot = Math.max(1, lastSlot + 1 - Math.floor(random() ** 3 * 12));
        const values = ['', `${ballot}`.padEnd(200)].slice(random() * 2);
        await storage.append(accept(firstSlot, values, ballot));
        lastSlot = Math.max(lastSlot, firstSlot + values.length - 1);
      }
      await takeSnapshot(storage, 2);
      await storage.close();
      const read = await readDirectory(
        PATH,
        async ({ snapshot, values }) => [await collect(snapshot()), await collect(values())],
        { disk: machine.disk },
      );
      const recovered = await machine.recover();
      expect(read, `seed ${seed}`).toEqual([recovered.snapshot, texts(recovered)]);
    }
  });

  test('reads a segment only when its values are wanted, reports progress, and writes nothing', async () => {
    const { disk } = await withLog(30);
    const [seen, shares] = [[], []];
    disk.watch((operation, path) => seen.push(`${operation} ${path}`));
    const onProgress = (task, share) => task === 'replaying the log' && shares.push(share);
    const use = async ({ values }) => {
      const source = values();
      await source.next();
      const readBefore = seen.length;
      await collect(source);
      return seen.slice(readBefore).filter((line) => /^open .*log-/.test(line)).length;
    };
    expect(await readDirectory(PATH, use, { disk, onProgress })).toBeGreaterThan(10);
    expect([shares.length > 10, shares.at(-1)]).toEqual([true, 1]);
    expect(seen.filter((line) => /^(write|create|remove|rename)/.test(line))).toEqual([]);
  });

  test('gives no value of a log that is damaged anywhere', async () => {
    const machine = await withLog(8);
    machine.disk.flipBit(machine.files('log-')[2], 8 * 200);
    const first = readDirectory(PATH, ({ values }) => values().next(), { disk: machine.disk });
    await expect(first).rejects.toMatchObject({ code: 'DAMAGED' });
  });
});
