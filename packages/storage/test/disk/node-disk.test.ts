import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { nodeDisk } from '../../src/disk/node-disk.js';
import { initDirectory, inspectDirectory, openStorage, repairDirectory } from '../../src/index.js';
import { accept, identity, promise, readChunks, takeSnapshot, texts } from '../support/machine.js';

const HOLDER = fileURLToPath(new URL('../support/holder.mjs', import.meta.url));
const OWN_NETWORK = ['unshare', '--net'];
const hasNamespaces = spawnSync('unshare', ['--net', 'true']).status === 0;

let root: string;
let path: string;
const holders = [];

beforeEach(() => {
  root = fs.mkdtempSync(join(tmpdir(), 'psmr-storage-'));
  path = join(root, 'data');
});

afterEach(async () => {
  await Promise.all(holders.splice(0).map((holder) => holder.kill()));
  fs.rmSync(root, { recursive: true });
});

async function startHolder(directory, prefix = []) {
  const [command, ...rest] = [...prefix, process.execPath, HOLDER, directory];
  const child = spawn(command, rest, { stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const next = async () => (await lines.next()).value;
  const holder = {
    child,
    exited,
    next,
    ask: (order) => child.stdin.write(`${order}\n`) && next(),
    kill: () => {
      child.kill('SIGKILL');
      return exited;
    },
  };
  holders.push(holder);
  await next();
  return holder;
}

function deleteLock() {
  fs.unlinkSync(
    join(
      path,
      fs.readdirSync(path).find((name) => name.startsWith('lock-')),
    ),
  );
}

const refusal = (code, words) => ({ code, message: expect.stringMatching(`^.*${words}.*$`) });

describe('directories', () => {
  test('one that is missing, empty or foreign is refused with the remedy, and left as it was', async () => {
    for (const use of [openStorage, inspectDirectory, repairDirectory]) {
      await expect(use(path)).rejects.toMatchObject(refusal('NO_DIRECTORY', 'psmr-replica init'));
      await expect(use(root)).rejects.toMatchObject(
        refusal('NOT_INITIALIZED', 'psmr-replica init'),
      );
    }
    fs.writeFileSync(path, 'a file');
    await expect(initDirectory(root, identity)).rejects.toMatchObject(refusal('NOT_EMPTY', root));
    for (const use of [openStorage, initDirectory]) {
      await expect(use(path, identity)).rejects.toThrow(/give the path of a directory/);
    }
    expect(fs.readdirSync(root)).toEqual(['data']);
  });

  test('a mount point is taken once, and all that is made is private', async () => {
    fs.mkdirSync(join(path, 'lost+found'), { recursive: true, mode: 0o755 });
    await initDirectory(path, identity);
    await expect(initDirectory(path, identity)).rejects.toMatchObject({ code: 'NOT_EMPTY' });
    await repairDirectory(path);
    const storage = await openStorage(path);
    await takeSnapshot(storage, 1);
    for (const name of ['.', ...fs.readdirSync(path, { recursive: true })]) {
      const stats = fs.statSync(join(path, name));
      if (name === 'lost+found') continue;
      expect(stats.mode & 0o777, name).toBe(stats.isDirectory() ? 0o700 : 0o600);
    }
    await storage.close();
  });

  test('of racing inits one wins, and each directory gets its own incarnation', async () => {
    const results = await Promise.allSettled([1, 2, 3].map(() => initDirectory(path, identity)));
    expect(results.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
    await initDirectory(join(root, 'a/b/c'), identity);
    const reports = [await inspectDirectory(path), await inspectDirectory(join(root, 'a/b/c'))];
    expect(reports.map(({ problems }) => problems)).toEqual([[], []]);
    expect(reports[0].incarnation).not.toBe(reports[1].incarnation);
  });

  test('a replaced snapshot stays whole for its reader and for a hard link to it', async () => {
    await initDirectory(path, identity);
    const storage = await openStorage(path);
    const chunks = [Buffer.alloc(9_000_000, 'a'), Buffer.alloc(9_000_000, 'b')];
    await takeSnapshot(storage, 1, chunks);
    const reader = await storage.openSnapshot();
    await takeSnapshot(storage, 2, chunks);
    fs.linkSync(join(path, 'snapshot-0000000000000002'), join(root, 'backup'));
    await takeSnapshot(storage, 3);
    expect(Buffer.concat(await readChunks(reader)).equals(Buffer.concat(chunks))).toBe(true);
    await storage.close();
    expect(fs.statSync(join(root, 'backup')).size).toBeGreaterThan(18_000_000);
    expect(fs.readdirSync(path).filter((name) => /^(snap|lock)/.test(name))).toHaveLength(1);
  });

  test('a group of more values than one system call takes comes back whole', async () => {
    await initDirectory(path, identity);
    const values = Array.from({ length: 3000 }, (_, index) => String(index).padEnd(200));
    const storage = await openStorage(path);
    await storage.append(accept(1, values));
    await storage.close();
    const again = await openStorage(path);
    expect(texts(again.recover())).toEqual(values);
    await again.close();
  });
});

describe('the lock', () => {
  test('of processes that race through different paths one wins, even over a dead holder', async () => {
    const long = join(root, 'x'.repeat(150), 'data');
    await initDirectory(long, identity);
    fs.symlinkSync(long, path);
    let racers = await Promise.all([long, path, `${path}/.`, long].map((to) => startHolder(to)));
    while (racers.length > 0) {
      const answers = await Promise.all(racers.map((racer) => racer.ask('open')));
      expect(answers.filter((answer) => answer !== 'IN_USE')).toEqual(['opened']);
      const winner = racers[answers.indexOf('opened')];
      await winner.kill();
      racers = racers.filter((racer) => racer !== winner);
    }
    await (await openStorage(path)).close();
    expect(fs.readdirSync(long).filter((name) => name.startsWith('lock'))).toEqual([]);
  });

  test('of opens that race in one process one wins', async () => {
    await initDirectory(path, identity);
    for (let round = 0; round < 5; round++) {
      const results = await Promise.allSettled([1, 2, 3, 4].map(() => openStorage(path)));
      const codes = results.map(({ reason }) => reason?.code ?? 'opened');
      expect(codes.sort()).toEqual(['IN_USE', 'IN_USE', 'IN_USE', 'opened']);
      await results.find(({ value }) => value).value.close();
    }
  });

  test('a paused holder keeps it, against inspection and repair too', async () => {
    await initDirectory(path, identity);
    const holder = await startHolder(path);
    expect(await holder.ask('open')).toBe('opened');
    holder.child.kill('SIGSTOP');
    for (const use of [openStorage, inspectDirectory, repairDirectory]) {
      await expect(use(path)).rejects.toMatchObject(refusal('IN_USE', 'stop that one'));
    }
  });

  test.runIf(hasNamespaces)('it holds across network namespaces', async () => {
    await initDirectory(path, identity);
    expect(await (await startHolder(path, OWN_NETWORK)).ask('open')).toBe('opened');
    await expect(openStorage(path)).rejects.toMatchObject({ code: 'IN_USE' });
  });

  test.runIf(process.platform === 'linux')('it holds when its socket is deleted', async () => {
    await initDirectory(path, identity);
    const holder = await startHolder(path);
    expect(await holder.ask('open')).toBe('opened');
    deleteLock();
    for (const use of [openStorage, inspectDirectory, repairDirectory]) {
      await expect(use(path)).rejects.toMatchObject({ code: 'IN_USE' });
    }
    await holder.kill();
    await (await openStorage(path)).close();
  });

  test.each([
    ['a promise', (storage) => expect(storage.append(promise(9))).rejects.toThrow(/lock-/)],
    ['the sync of a seal', (storage) => storage.append(accept(1, ['a']))],
  ])('%s finds that the socket is gone, and fails storage', async (_, act) => {
    await initDirectory(path, identity);
    const storage = await openStorage(path);
    deleteLock();
    await act(storage);
    expect(await storage.failed).toMatchObject({ code: 'LOCK_LOST' });
    await storage.close();
    expect((await inspectDirectory(path)).standing.promised).toBe(0);
  });

  test.each([
    ['moved', () => fs.renameSync(path, `${path}.old`)],
    ['deleted', () => fs.rmSync(path, { recursive: true })],
  ])('the holder of a %s directory leaves alone the one in its place', async (_, displace) => {
    await initDirectory(path, identity);
    const directory = await nodeDisk.openDirectory(path);
    await directory.lock();
    await expect(directory.open('seals', 'new')).rejects.toMatchObject({ code: 'EEXIST' });
    displace();
    await initDirectory(path, identity);
    const before = await inspectDirectory(path);
    for (const change of [
      ...['write', 'create', 'new'].map((mode) => () => directory.open('seals', mode)),
      () => directory.rename('seals', 'other'),
      () => directory.remove('seals'),
      () => directory.makeFolder('other'),
    ]) {
      await expect(change()).rejects.toMatchObject({ code: 'LOCK_LOST' });
    }
    await directory.close();
    expect(await inspectDirectory(path)).toEqual(before);
  });

  test('it does not keep a process alive', async () => {
    await initDirectory(path, identity);
    const holder = await startHolder(path);
    expect(await holder.ask('open')).toBe('opened');
    holder.child.stdin.end();
    expect(await holder.exited).toEqual([0, null]);
  });
});

test('kill -9 under load loses no acknowledged append and leaves no stale lock', async () => {
  await initDirectory(path, identity);
  for (const count of [1, 40, 150]) {
    const holder = await startHolder(path);
    expect(await holder.ask('open')).toBe('opened');
    let acknowledged = await holder.ask('append');
    for (let left = count; left > 0; left--) acknowledged = await holder.next();
    await holder.kill();
    for (let line = await holder.next(); line; line = await holder.next()) acknowledged = line;
    expect((await inspectDirectory(path)).problems).toEqual([]);
    const storage = await openStorage(path);
    const slots = texts(storage.recover()).map(Number);
    await storage.close();
    expect(slots.length).toBeGreaterThanOrEqual(Number(acknowledged));
    expect(slots).toEqual(slots.map((_, index) => index + 1));
  }
});
