import { describe, expect, test } from 'vitest';
import { initDirectory, openStorage, readDirectory, readdressDirectory } from '../../src/index.js';
import {
  accept,
  identity,
  Machine,
  PATH,
  seeded,
  takeSnapshot,
  text,
  texts,
} from '../support/machine.js';

async function collect(chunks) {
  const found = [];
  for await (const chunk of chunks) found.push(text(chunk));
  return found;
}

async function withLog(slots, options = {}) {
  const machine = new Machine();
  await machine.init(options);
  const storage = await machine.open();
  for (let slot = 1; slot <= slots; slot++) {
    await storage.append(accept(slot, ['v'.repeat(400)]));
    await machine.run();
  }
  await storage.close();
  return machine;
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

test.each(['kill', 'powerCut'])('a %s during readdress keeps all of it or none', async (crash) => {
  const original = await withLog(2);
  const moved = { 2: 'new:2', 3: 'new:3' };
  const outcomes = new Set();
  for (let step = 0, reached = true; reached; step++) {
    const machine = original.copy({ seed: step });
    const disarm = machine.atStep(step, () => machine.disk[crash]());
    await machine.run(readdressDirectory(PATH, moved, { disk: machine.disk }));
    reached = disarm();
    const storage = await machine.open();
    expect(storage.recover().entries).toHaveLength(2);
    const [{ address }] = storage.identity.membership.members;
    outcomes.add(JSON.stringify([address, storage.metadata.get('addresses')]));
  }
  expect([...outcomes].map((outcome) => JSON.parse(outcome))).toEqual([
    ['127.0.0.1:7402', null],
    ['new:2', moved],
  ]);
});

describe('a wrong directory', () => {
  test.each([
    ['one copy of the standing', 'standing-b'],
    ['both copies of the standing', 'standing'],
    ['a segment', 'log-0000000000000002'],
    ['every file', ''],
  ])("with %s of another replica's is neither opened nor repaired", async (_, prefix) => {
    const [machine, other] = [await withLog(12), await withLog(4, { incarnation: 'other' })];
    for (const path of other.files(prefix)) machine.disk.writeFile(path, other.disk.readFile(path));
    const before = machine.files().map((path) => text(machine.disk.readFile(path)));
    await expect(machine.open()).rejects.toMatchObject({ code: 'MIXED_DIRECTORY' });
    await expect(machine.repair()).rejects.toMatchObject({ code: 'MIXED_DIRECTORY' });
    expect((await machine.inspect()).problems[0]).toContain('mixes the files of two replicas');
    expect(machine.files().map((path) => text(machine.disk.readFile(path)))).toEqual(before);
  });

  test('just above or below the right one is told apart, and the right one named', async () => {
    const machine = await withLog(1);
    const { disk } = machine;
    await initDirectory('/srv/other', identity, { disk });
    const { setAside } = await machine.repair();
    await expect(openStorage('/srv', { disk })).rejects.toThrow(/mean \/srv\/data or \/srv\/other/);
    await expect(openStorage(setAside, { disk })).rejects.toThrow(/mean \/srv\/data\?/);
  });
});
