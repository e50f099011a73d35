import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { parseAddress } from '@psmr/core';
import { Client } from '@psmr/sdk';
import { expect, onTestFinished, test } from 'vitest';
import {
  expectRefusal,
  fileWith,
  founding,
  freeAddresses,
  freePorts,
  freshPath,
  initialised,
  LIGHT,
  logged,
  runReplica,
  until,
} from './harness.js';

const page = readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8');

function clientOf(cluster, token?) {
  const client = new Client({ cluster, token });
  onTestFinished(() => client.destroy());
  return client;
}

async function startCluster(args, env?) {
  const program = runReplica(['cluster', ...LIGHT, ...args], env);
  await until(
    'it is ready',
    () =>
      !program.alive || (program.stdout === 'ready\n' && program.stderr.includes('admin token')),
  );
  expect(program.stdout, program.stderr).toBe('ready\n');
  const pids = [...program.stderr.matchAll(/is process (\d+)/g)].map(([, pid]) => Number(pid));
  return { program, pids };
}

test('each mistake gets one line and the right exit code', async () => {
  const addresses = await freeAddresses(2);
  const data = await initialised(1, addresses);
  const start = (...args) => runReplica(['start', '--data', data, ...LIGHT, ...args]);
  const squatter = createServer().listen(parseAddress(addresses[0]));
  onTestFinished(() => void squatter.close());
  await once(squatter, 'listening');
  const { port } = parseAddress(addresses[0]);
  await expectRefusal(start(), /in use/);
  await expectRefusal(start('--listen', addresses[1], '--http-port', port), /in use.*--http-port/);

  const running = start('--listen', addresses[1]);
  await logged(running, 'listening');
  const config = (text) => start('--config', fileWith(text));
  await Promise.all([
    expectRefusal(start(), /in use by another process/),
    expectRefusal(runReplica(['init', ...founding(data, 1, addresses)]), /not empty/),
    expectRefusal(runReplica(['init', ...founding(freshPath(), 3, addresses)]), /this one too/, 2),
    expectRefusal(runReplica(['start']), /--data/, 2),
    expectRefusal(start('--worker', 2), /did you mean --workers/, 2),
    expectRefusal(start('--max-memory', 'lots'), /--max-memory/, 2),
    expectRefusal(start('--index-slots', 2 ** 40), /--index-slots/, 2),
    expectRefusal(start('--tls-cert', fileWith('')), /all of --tls-cert/, 2),
    expectRefusal(config('{"maxMemroy": "1GiB"}'), /maxMemroy.*maxMemory/),
    expectRefusal(config('{"workers": 0}'), /at workers/),
    expectRefusal(runReplica(['cluster', '--base-port', port - 1]), /in use.*--base-port/),
  ]);
  await running.stop();
});

test('files may come from any editor, and flags and variables beat the file', async () => {
  const addresses = await freeAddresses(1);
  const folder = freshPath();
  mkdirSync(folder);
  const utf16 = (text) => Buffer.from(`\ufeff${text}\r\n`, 'utf16le');
  const data = await initialised(1, addresses);
  const settings = {
    data,
    workers: 3,
    scheduler: 'cbase',
    maxMemory: '2gb',
    tokenFile: 'token',
    peerSecretFile: 'secret',
  };
  writeFileSync(join(folder, 'config.json'), utf16(JSON.stringify(settings)));
  writeFileSync(join(folder, 'token'), utf16('sesame'));
  writeFileSync(join(folder, 'secret'), '\ufeffhush\n');
  const args = ['start', '--config', join(folder, 'config.json'), '--workers', 1];
  const replica = runReplica(args, { PSMR_SCHEDULER: 'sequential' });
  await logged(replica, '"scheduler":"sequential","workers":1');
  expect(await clientOf(addresses, 'sesame').incr('n')).toBe(1n);
  await expect(clientOf(addresses).incr('n')).rejects.toMatchObject({ code: 'UNAUTHORIZED' });
  await replica.stop();
});

test('a local cluster is watched, restarted by hand, and leaves no orphan', async () => {
  const basePort = await freePorts(7);
  const data = freshPath();
  const first = await startCluster([
    '--data',
    data,
    '--base-port',
    basePort,
    '--http-port',
    basePort + 4,
  ]);
  expect(first.program.stderr).not.toContain('"level"');
  expect(first.program.stderr).toContain(`:${basePort + 3}, HTTP on port ${basePort + 6}\n`);
  const client = clientOf(`127.0.0.1:${basePort + 1}`);
  await client.put('kept', 'yes');
  const get = async (path) => {
    const response = await fetch(`http://127.0.0.1:${basePort + 4}${path}`);
    return `${response.status} ${await response.text()}`;
  };
  expect([await get('/healthz'), await get('/readyz')]).toEqual(['200 ok\n', '200 ok\n']);
  expect(await get('/')).toMatch(/^404/);
  await until('the key is counted', async () => /^psmr_keys 1$/m.test(await get('/metrics')));
  const served = [...(await get('/metrics')).matchAll(/^# TYPE (psmr_\w+)/gm)].map(
    ([, name]) => name,
  );
  expect(served.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);

  for (const pid of first.pids.slice(1)) process.kill(pid, 'SIGKILL');
  await until('it has no leader', async () => (await get('/readyz')) === '503 no leader\n');
  expect(await get('/healthz')).toBe('200 ok\n');
  await logged(first.program, 'replica 2 has ended');
  const byHand = runReplica(['start', '--data', join(data, '2'), ...LIGHT]);
  await until('it is ready again', async () => (await get('/readyz')) === '200 ok\n');
  await byHand.stop();

  await first.program.stop('SIGKILL');
  const inspect = () => runReplica(['inspect', '--data', join(data, '1')]).ended;
  await until('the orphan has let go', async () => (await inspect()).code === 0);
  const second = await startCluster(['--data', data]);
  expect(String(await client.get('kept'))).toBe('yes');
  expect((await second.program.stop('SIGINT')).code).toBe(0);
  expect(existsSync(join(data, '1'))).toBe(true);
});

test('Ctrl-C stops a local cluster and removes its temporary data', async () => {
  const TMPDIR = freshPath();
  mkdirSync(TMPDIR);
  const { program, pids } = await startCluster(['--size', 1, '--base-port', await freePorts(2)], {
    TMPDIR,
  });
  expect(readdirSync(TMPDIR)).toHaveLength(1);
  // A terminal signals the children too.
  process.kill(pids[0], 'SIGINT');
  expect((await program.stop('SIGINT')).code).toBe(0);
  expect(() => process.kill(pids[0], 0)).toThrow('ESRCH');
  expect(readdirSync(TMPDIR)).toEqual([]);
});

test('the operations page lists exactly the options of start', async () => {
  const help = await runReplica(['start', '--help']).output();
  const flagsIn = (text, pattern) => [...text.matchAll(pattern)].map(([, flag]) => flag).sort();
  expect(flagsIn(page, /^\| `(--[a-z-]+)/gm)).toEqual(flagsIn(help, /^ {2}(--[a-z-]+)/gm));
});
