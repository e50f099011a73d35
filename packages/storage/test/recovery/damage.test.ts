import { constants } from 'node:os';
import { crc32 } from 'node:zlib';
import { beforeAll, describe, expect, test } from 'vitest';
import {
  accept,
  Machine,
  PATH,
  promise,
  readChunks,
  seeded,
  takeSnapshot,
  texts,
} from '../support/machine.js';

const DAMAGED = { code: 'DAMAGED', message: expect.stringContaining(`repair --data ${PATH}`) };

/** Killed after its last reply, with a snapshot and groups in two segments. */
let original: Machine;
let whole: object;
let used: Map<string, number>;
let newest: string;

beforeAll(async () => {
  original = new Machine({ segmentBytes: 400 });
  const storage = await original.start();
  await storage.append(promise(7));
  for (let slot = 1; slot <= 7; slot++) {
    await storage.append(accept(slot, [`value ${slot}`], 7, slot - 1));
    await original.run();
    if (slot === 2) await takeSnapshot(storage, 1, ['ab', '', 'cd']);
  }
  await storage.append(promise(8));
  await storage.append(accept(8, ['last'], 8, 7));
  original.disk.kill();
  const { segments } = await original.inspect();
  used = new Map(segments.map(({ file, usedBytes }) => [`${PATH}/${file}`, usedBytes]));
  const filled = segments.filter(({ groups }) => groups > 0);
  expect(filled.length).toBeGreaterThan(1);
  newest = `${PATH}/${filled.at(-1).file}`;
  // The preallocated zeros would only slow down each of the many copies.
  for (const [path, end] of used) original.edit(path, (bytes) => bytes.subarray(0, end + 64));
  for (const path of original.files('standing')) {
    original.edit(path, (bytes) => bytes.subarray(0, bytes.findLastIndex(Boolean) + 8));
  }
  for (const path of original.files('reserve')) original.disk.delete(path);
  whole = await original.copy().recover();
});

function outcome(machine) {
  return machine.recover().catch((error) => error.code ?? error);
}

describe('damage to synced data', () => {
  test('a flipped bit in any byte is either reported or harmless', async () => {
    for (const path of original.files()) {
      const content = original.disk.readFile(path);
      for (let index = 0; index < content.length; index++) {
        if (path.endsWith('seals') && index % 4096 > 24) continue;
        const machine = original.copy();
        machine.disk.flipBit(path, 8 * index + (index % 8));
        const inPadding = index < 128 && content.subarray(index, 128).every((byte) => byte === 0);
        const inLog = index < used.get(path) && !inPadding;
        const expected = inLog || path.includes('snapshot') ? 'DAMAGED' : whole;
        expect(await outcome(machine), `${path}, byte ${index}`).toEqual(expected);
      }
    }
  });

  test('a log that is cut or zeroed from any byte on is never taken for a torn tail', async () => {
    for (const [path, end] of used) {
      for (let index = 0; index < end; index += 3) {
        const [cut, zeroed] = [original.copy(), original.copy()];
        cut.edit(path, (bytes) => bytes.subarray(0, index));
        expect(await outcome(cut), `${path} cut at ${index}`).toBe('DAMAGED');
        if (!original.disk.readFile(path).subarray(index).some(Boolean)) continue;
        zeroed.edit(path, (bytes) => bytes.fill(0, index));
        expect(await outcome(zeroed), `${path} zeroed from ${index}`).toBe('DAMAGED');
      }
    }
  });

  test('any missing file is reported, except one copy of the standing', async () => {
    for (const path of original.files()) {
      const machine = original.copy();
      machine.disk.delete(path);
      if (path.includes('standing')) expect(await machine.recover()).toEqual(whole);
      else await expect(machine.open(), path).rejects.toMatchObject(DAMAGED);
    }
  });

  test('later groups vouch for earlier ones when the seals are out of date', async () => {
    const blank = new Machine();
    await blank.init();
    for (const [path, end] of used) {
      if (end === 128) continue;
      for (const index of path === newest ? [130] : [130, end - 1]) {
        const machine = original.copy();
        machine.disk.writeFile(`${PATH}/seals`, blank.disk.readFile(`${PATH}/seals`));
        machine.disk.flipBit(path, 8 * index);
        expect(await outcome(machine), `${path}, byte ${index}`).toBe('DAMAGED');
      }
    }
  });

  test.each(['idle', 'closed', 'reopened'])(
    'the last group stays vouched for through a power cut once the storage is %s',
    async (how) => {
      for (let seed = 0; seed < 15; seed++) {
        const machine = new Machine({ seed });
        const storage = await machine.start();
        await storage.append(accept(1, ['last']));
        if (how === 'idle') await machine.run();
        else if (how === 'closed') await storage.close();
        else {
          machine.disk.powerCut();
          await machine.open();
        }
        machine.disk.powerCut();
        machine.edit(machine.files('log-')[0], (bytes) => bytes.fill(0, 128));
        await expect(machine.open(), `seed ${seed}`).rejects.toMatchObject(DAMAGED);
      }
    },
  );

  test('a power cut that tears the newest seal spares the one that was synced', async () => {
    for (let seed = 0; seed < 60; seed++) {
      const machine = new Machine({ seed });
      const storage = await machine.start();
      await storage.append(accept(1, ['sealed']));
      await machine.run();
      await storage.append(accept(2, ['newest']));
      machine.disk.powerCut();
      machine.edit(machine.files('log-')[0], (bytes) => bytes.fill(0, 128));
      expect(await outcome(machine), `seed ${seed}`).toBe('DAMAGED');
    }
  });

  test('a snapshot that is cut, extended or damaged while open is never read to its end', async () => {
    const [path] = original.files('snapshot-');
    const { length } = original.disk.readFile(path);
    for (let size = 0; size <= length + 8; size++) {
      if (size === length) continue;
      const machine = original.copy();
      machine.edit(path, (bytes) => Buffer.concat([bytes], size));
      expect(await outcome(machine), `${size} bytes`).toBe('DAMAGED');
    }
    const machine = original.copy();
    const reader = await (await machine.open()).openSnapshot();
    machine.disk.flipBit(path, 8 * (length - 9));
    await expect(readChunks(reader)).rejects.toMatchObject(DAMAGED);
  });

  test('a refused start and an inspection name every problem and change nothing', async () => {
    const machine = original.copy();
    machine.disk.flipBit(newest, 8 * 140);
    machine.disk.flipBit(machine.files('snapshot-')[0], 3);
    const operations = new Set();
    machine.disk.watch((operation) => operations.add(operation));
    await expect(machine.open()).rejects.toMatchObject(DAMAGED);
    const report = await machine.inspect();
    expect(report.problems).toEqual([
      expect.stringMatching(/^snapshot-0+1 has a bad header/),
      expect.stringMatching(/^log-\d+ has lost synced data at byte 128/),
    ]);
    expect(report).toEqual(JSON.parse(JSON.stringify(report)));
    expect([...operations].sort()).toEqual(['close', 'list', 'lock', 'open', 'read']);
  });
});

describe('the standing', () => {
  test('a damaged copy is mended, so that the other may fail next', async () => {
    const machine = original.copy();
    for (const name of ['standing-a', 'standing-b', 'standing-a']) {
      machine.disk.flipBit(`${PATH}/${name}`, 500);
      expect((await machine.inspect()).warnings).toEqual([expect.stringContaining(name)]);
      expect(await machine.recover()).toEqual(whole);
      machine.disk.powerCut();
    }
  });

  test('when both copies are lost, the directory can be neither opened nor repaired', async () => {
    const machine = original.copy();
    machine.disk.flipBit(`${PATH}/standing-a`, 500);
    machine.disk.delete(`${PATH}/standing-b`);
    const message = expect.stringContaining('replace this replica');
    await expect(machine.open()).rejects.toMatchObject({ code: 'DAMAGED', message });
    await expect(machine.repair()).rejects.toMatchObject({ code: 'STANDING_LOST', message });
    expect(await machine.inspect()).toMatchObject({
      problems: [expect.stringMatching(/standing/)],
    });
  });

  test('a repaired replica keeps its identity and its peers, and takes entries again', async () => {
    const machine = original.copy();
    const before = await machine.open();
    await before.rememberPeer(3, 'old');
    await before.close();
    machine.disk.delete(newest);
    expect(await machine.repair()).toEqual({ setAside: `${PATH}/damaged-1` });
    const storage = await machine.open();
    expect(storage.incarnation).toBe('first');
    expect(await storage.rememberPeer(3, 'new')).toBe(false);
    await storage.append(accept(1, ['again'], 8));
    await storage.append(promise(8, false));
    machine.disk.powerCut();
    const found = await machine.recover();
    expect([found.repairing, texts(found)]).toEqual([false, ['again']]);
  });
});

describe('a torn tail', () => {
  /** Stops the process between the write of a second group and its sync. */
  async function interrupted(value) {
    const machine = new Machine({ segmentBytes: 65536 });
    const storage = await machine.start();
    await storage.append(accept(1, ['synced']));
    const [path] = machine.files('log-');
    const start = machine.disk.readFile(path).findLastIndex(Boolean) + 1;
    machine.atStep(1, () => machine.disk.kill());
    storage.append(accept(2, [value(machine.disk.readFile(path).subarray(0, start))]));
    return { machine, path, start, end: machine.disk.readFile(path).findLastIndex(Boolean) + 1 };
  }

  test('that is cut, zeroed or garbled anywhere is dropped and wiped out', async () => {
    const { machine: written, path, start, end } = await interrupted(() => 'unsynced');
    expect(texts(await written.copy().recover())).toEqual(['synced', 'unsynced']);
    for (let index = start; index < end; index++) {
      for (const tear of [
        (bytes) => bytes.subarray(0, index),
        (bytes) => bytes.fill(0, index),
        (bytes) => bytes.fill(0, start, index + 1),
        (bytes) => bytes.fill(0xa5, index, index + 9),
      ]) {
        const machine = written.copy();
        machine.edit(path, tear);
        expect(texts(await machine.recover()), `${tear} at ${index}`).toEqual(['synced']);
        machine.disk.powerCut();
        const rest = machine.disk.readFile(path).subarray(start, end + 9);
        expect(rest.some(Boolean)).toBe(false);
      }
    }
  });

  test('is reported by inspection and logged at the start', async () => {
    const { machine, path, start, end } = await interrupted(() => 'unsynced');
    machine.edit(path, (bytes) => bytes.fill(0, end - 1));
    const tornTail = { file: path.slice(PATH.length + 1), position: start };
    expect(await machine.inspect()).toMatchObject({ tornTail, problems: [] });
    const warnings = [];
    const logger = { info() {}, error() {}, warn: (fields) => warnings.push(fields) };
    await (await machine.open({ logger })).close();
    expect(warnings).toEqual([tornTail]);
    expect(await machine.inspect()).not.toHaveProperty('tornTail');
  });

  test('cannot be made to look like damage by a value that holds a copy of the log', async () => {
    const { machine, path, start } = await interrupted((log) => log);
    machine.edit(path, (bytes) => bytes.fill(0, start, start + 32));
    expect(texts(await machine.recover())).toEqual(['synced']);
  });

  test("cannot be made to look like damage by a value that holds another replica's groups", async () => {
    const other = new Machine({ segmentBytes: 65536 });
    await other.init({ incarnation: 'other' });
    const storage = await other.open();
    for (let slot = 1; slot <= 9; slot++) await storage.append(accept(slot, ['forged']));
    const groups = other.disk.readFile(other.files('log-')[0]);
    // The value lands where these bytes lie in the other log, so their positions are right.
    const value = (log) => groups.subarray(log.length + 68, 1000);
    const { machine, path, start } = await interrupted(value);
    expect(machine.disk.readFile(path).subarray(400, 700)).toEqual(groups.subarray(400, 700));
    machine.edit(path, (bytes) => bytes.fill(0, start, start + 32));
    expect(texts(await machine.recover())).toEqual(['synced']);
  });
});

describe('the parsers', () => {
  /** Makes the checksums right again, so that a mutation gets past them. */
  function reseal(path, content) {
    const bytes = Buffer.from(content);
    const sum = (at, start, end) => {
      if (Math.max(at + 4, end) <= bytes.length) {
        bytes.writeUInt32LE(crc32(bytes.subarray(start, end)), at);
      }
    };
    if (bytes.length < 20) return bytes;
    const envelopeEnd = 16 + bytes.readUInt32LE(12);
    sum(envelopeEnd, 0, envelopeEnd);
    for (let at = 128; path.includes('log-') && at + 32 <= bytes.length; ) {
      const end = at + 32 + bytes.readUInt32LE(at + 20);
      sum(at + 24, at + 32, end);
      sum(at + 28, at, at + 28);
      at = end;
    }
    return bytes;
  }

  test('mutated files open or are refused in so many words, and inspection agrees', async () => {
    const outcomes = new Set();
    for (let seed = 0; seed < 800; seed++) {
      const random = seeded(seed);
      const pick = (items) => items[Math.floor(random() * items.length)];
      const machine = original.copy();
      const path = pick(machine.files());
      machine.edit(path, (bytes) => {
        for (let count = pick([1, 1, 2, 8]); count > 0; count--) {
          const at = Math.floor(random() * bytes.length);
          if (random() < 0.2) bytes.copyWithin(at, random() * bytes.length);
          else bytes.fill(pick([0, 0xff, 0x7f, 0x39, random() * 256]), at, at + pick([1, 1, 4, 8]));
        }
        return random() < 0.8 ? reseal(path, bytes) : bytes;
      });
      if (path.includes('standing')) {
        for (const copy of machine.files('standing')) {
          machine.disk.writeFile(copy, machine.disk.readFile(path));
        }
      }
      const expected = await machine.inspect().then(
        ({ problems }) => (problems.length > 0 ? 'DAMAGED' : 'opened'),
        (error) => error.code,
      );
      const found = await outcome(machine);
      const result = typeof found === 'string' ? found : 'opened';
      // A changed secret or mark makes a file look like another directory's.
      const refusal = result === 'MIXED_DIRECTORY' ? 'DAMAGED' : result;
      expect(refusal, `seed ${seed}`).toBe(expected);
      expect(['opened', 'DAMAGED', 'NEWER_FORMAT'], `seed ${seed}`).toContain(refusal);
      if (result === 'opened') {
        expect(found.commitIndex).toBeLessThanOrEqual(found.snapshotSlot + found.entries.length);
      }
      outcomes.add(refusal);
    }
    expect(outcomes.size).toBe(3);
  });

  test.each(['standing-', 'log-', 'snapshot-'])(
    'a %s file of a newer format asks for an upgrade, not a repair',
    async (prefix) => {
      const machine = original.copy();
      const [path] = machine.files(prefix);
      machine.edit(path, (bytes) => reseal('', bytes.fill(2, 8, 9)));
      await expect(machine.open()).rejects.toMatchObject({
        code: 'NEWER_FORMAT',
        message: `${path} has format version 2, which is newer than this program; upgrade psmr`,
      });
    },
  );
});

describe.each([
  { code: 'EIO' },
  { code: 'EUCLEAN' },
  { code: 'UNKNOWN', errno: -constants.errno.EBADMSG },
])('a read that fails with %o', (fields) => {
  function spoil(machine, name, failures = Number.POSITIVE_INFINITY, at = 'read') {
    let left = failures;
    machine.disk.watch((operation, path) => {
      if (operation === at && path.includes(name) && left-- > 0) {
        throw Object.assign(new Error('bad sector'), fields);
      }
    });
    return machine;
  }

  test('costs only that copy of the standing, or that seal', async () => {
    for (const name of ['standing-a', 'standing-b', 'seals']) {
      const { problems, warnings } = await spoil(original.copy(), name, 1).inspect();
      expect([problems.length, warnings.length], name).toEqual([0, 1]);
      expect(await spoil(original.copy(), name, 1).recover()).toEqual(whole);
    }
  });

  test('is damage in a segment, a snapshot or all seals, and repair mends it', async () => {
    for (const name of [...used.keys(), 'snapshot', 'seals']) {
      for (const at of ['open', 'read']) {
        const machine = spoil(original.copy(), name, undefined, at);
        await expect(machine.open()).rejects.toMatchObject(DAMAGED);
        const report = await machine.inspect();
        expect(report.problems.join()).toMatch(/cannot be read|unreadable/);
        expect(report).not.toHaveProperty('tornTail');
        await machine.repair();
        machine.disk.watch(undefined);
        expect(await machine.recover()).toMatchObject({ promised: 8, repairing: true });
      }
    }
  });

  test('is damage to the reader of a snapshot, and storage carries on', async () => {
    const machine = original.copy();
    const storage = await machine.open();
    const reader = await storage.openSnapshot();
    spoil(machine, 'snapshot');
    await expect(reader.read()).rejects.toMatchObject(DAMAGED);
    await expect(takeSnapshot(storage, 8)).resolves.toBeUndefined();
    await storage.close();
  });
});
