import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import {
  expectRefusal,
  freeAddresses,
  freePorts,
  freshPath,
  initialised,
  LIGHT,
  logged,
  REPLICA_BIN,
  runClient,
  runReplica,
} from './harness.js';

const page = readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8');
const blockWith = (text) =>
  [...page.matchAll(/^```\w+\n(.*?)^```/gms)]
    .map(([, block]) => block)
    .find((block) => block.includes(text));

/** Follows the page, for the hosts 127.0.0.1 to 127.0.0.3. */
function makeSecrets() {
  const folder = freshPath();
  mkdirSync(folder);
  const script = blockWith('openssl rand').replaceAll('10.0.0.', '127.0.0.');
  execFileSync('sh', ['-ec', script], { cwd: folder, stdio: 'pipe' });
  writeFileSync(join(folder, 'config.json'), blockWith('"peerSecretFile"'));
  return folder;
}

const [ours, foreign] = [makeSecrets(), makeSecrets()];
const addresses = await freeAddresses(3);
const httpPort = await freePorts(3);

function start(data, certificate, port) {
  const tls = ['--tls-cert', `${certificate}.pem`, '--tls-key', `${certificate}.key`];
  const config = join(ours, 'config.json');
  return runReplica([
    'start',
    '--config',
    config,
    '--data',
    data,
    '--http-port',
    port,
    ...tls,
    ...LIGHT,
  ]);
}

const ask = (...args) =>
  runClient([...args, '--cluster', addresses[0], '--token-file', join(ours, 'token')]);

beforeAll(async () => {
  for (const id of [1, 2])
    start(await initialised(id, addresses), join(ours, '127.0.0.1'), httpPort + id);
  await ask('put', 'greeting', 'hello', '--tls-ca', join(ours, 'ca.pem')).output();
});

test("a client must speak TLS and trust the cluster's authority", async () => {
  expect(await ask('get', 'greeting', '--tls-ca', join(ours, 'ca.pem')).output()).toBe('hello');
  await expectRefusal(ask('get', 'greeting'), /TLS/);
  await expectRefusal(ask('get', 'greeting', '--tls-ca', join(foreign, 'ca.pem')), /certificate/);
});

test('a replica whose certificate is foreign, or for another host, is kept out', async () => {
  const data = await initialised(3, addresses);
  for (const certificate of [join(foreign, '127.0.0.1'), join(ours, '127.0.0.2')]) {
    const stranger = start(data, certificate, httpPort);
    await logged(stranger, 'TLS_FAILED');
    await stranger.stop('SIGTERM');
    const report = JSON.parse(await runReplica(['inspect', '--data', data]).output());
    expect(report.peers).toEqual([]);
  }
  await logged(start(data, join(ours, '127.0.0.1'), httpPort), '"following"');
});

test('promtool accepts the metrics', async () => {
  const input = await (await fetch(`http://127.0.0.1:${httpPort + 1}/metrics`)).text();
  expect(input).toMatch(/^psmr_log_sync_seconds_count [1-9]/m);
  const result = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
  expect(result).toMatchObject({ status: 0, stderr: '' });
});

const hasSystemd = spawnSync('systemd-analyze', ['--version']).status === 0;

test.runIf(hasSystemd)('systemd accepts the unit', () => {
  const path = join(ours, 'psmr.service');
  writeFileSync(path, blockWith('[Service]').replace('/usr/local/bin/psmr-replica', REPLICA_BIN));
  const result = spawnSync('systemd-analyze', ['verify', path], { encoding: 'utf8' });
  expect(result.stderr).not.toContain('psmr.service');
  expect(result.status).toBe(0);
});
