import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { readBackup, writeBackup } from '../src/index.js';

const root = mkdtempSync(join(tmpdir(), 'psmr-backup-'));
afterAll(() => rmSync(root, { recursive: true }));

const CHUNKS = ['first', '', 'third'];
const summary = { slot: 7, keys: 2, digest: '00ff' };
const fresh = () => join(mkdtempSync(join(root, 'case-')), 'backup');
const filesBeside = (path) => readdirSync(join(path, '..'));

function content(overrides = {}, afterChunks = () => {}) {
  async function* chunks() {
    yield* CHUNKS.map((text) => Buffer.from(text));
    afterChunks();
  }
  return async () => ({ ...summary, ...overrides, chunks: chunks() });
}

function load(path) {
  return readBackup(path, async ({ chunks, ...rest }) => {
    const texts = [];
    for await (const chunk of chunks) texts.push(chunk.toString());
    return { ...rest, texts };
  });
}

test('a backup reads as it was written, an empty chunk included', async () => {
  const path = fresh();
  await writeBackup(path, content());
  expect(await load(path)).toEqual({ ...summary, texts: CHUNKS });
  expect(filesBeside(path)).toEqual(['backup']);
});

test('every cut, every changed byte and any extra byte is refused', async () => {
  const path = fresh();
  await writeBackup(path, content());
  const whole = readFileSync(path);
  const flawed = [Buffer.concat([whole, Buffer.of(0)])];
  for (let at = 0; at < whole.length; at++) {
    flawed.push(whole.subarray(0, at));
    for (const mask of [1, 0x80, 0xff]) flawed.push(whole.map((b, i) => (i === at ? b ^ mask : b)));
  }
  for (const bytes of flawed) {
    writeFileSync(path, bytes);
    await expect(load(path), bytes.toString('hex')).rejects.toMatchObject({
      code: expect.stringMatching(/^(DAMAGED|TOO_NEW)$/),
    });
  }
});

test.each([{ slot: -1 }, { keys: 'many' }, { digest: null }])(
  'a summary with %o is refused though its checksum is right',
  async (overrides) => {
    const path = fresh();
    await writeBackup(path, content(overrides));
    await expect(load(path)).rejects.toThrow('has no summary');
  },
);

test('an existing file is refused before the backup is taken', async () => {
  const path = fresh();
  writeFileSync(path, 'precious');
  const take = () => Promise.reject(new Error('taken'));
  await expect(writeBackup(path, take)).rejects.toThrow('exists already');
});

test('a file that appears meanwhile is not replaced', async () => {
  const path = fresh();
  const appear = () => writeFileSync(path, 'precious');
  await expect(writeBackup(path, content({}, appear))).rejects.toThrow('exists already');
  expect(readFileSync(path, 'utf8')).toBe('precious');
  expect(filesBeside(path)).toEqual(['backup']);
});

test('a backup that breaks off leaves no file', async () => {
  const path = fresh();
  const breakOff = () => {
    throw new Error('the leader changed');
  };
  await expect(writeBackup(path, content({}, breakOff))).rejects.toThrow('the leader changed');
  expect(existsSync(path)).toBe(false);
  expect(filesBeside(path)).toEqual([]);
});
