import { describe, expect, test } from 'vitest';
import { initDirectory, openStorage } from '../../src/index.js';
import { identity, text, withLog } from '../support/machine.js';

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
