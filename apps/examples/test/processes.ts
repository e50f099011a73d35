import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { Client } from '@psmr/sdk';
import { expect, onTestFinished, vi } from 'vitest';

export const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
export const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 25 });

const REPLICA = pathOf('../../replica/bin/psmr-replica.js');
const ADMIN_TOKEN = 'an-admin-token-for-tests';

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** Three replicas as real processes on loopback. They end with the test. */
export async function startCluster(...flags) {
  const root = await mkdtemp(join(tmpdir(), 'psmr-examples-'));
  const ports = await freePorts(6);
  const ids = [1, 2, 3];
  const addresses = ids.map((id) => `127.0.0.1:${ports[id - 1]}`);
  const env = { ...process.env, PSMR_ADMIN_TOKEN: ADMIN_TOKEN, PSMR_CLUSTER: addresses.join() };
  const replicas = new Map();
  const clients = [];
  const cluster = {
    ids,
    node: (args, more = {}) =>
      promisify(execFile)(process.execPath, args, { env: { ...env, ...more } }),
    logOf: (id) => replicas.get(id).log,
    metricsOf: async (id) => (await fetch(`http://127.0.0.1:${ports[id + 2]}/metrics`)).text(),
    start(id, ...more) {
      const own = ['--data', join(root, `${id}`), '--http-port', `${ports[id + 2]}`];
      const args = [REPLICA, 'start', '--workers', '2', ...own, ...flags, ...more];
      const child = spawn(process.execPath, args, { env, stdio: ['ignore', 'ignore', 'pipe'] });
      const replica = { child, log: '', ended: once(child, 'close') };
      child.stderr.on('data', (text) => {
        replica.log += text;
      });
      replicas.set(id, replica);
    },
    /** Resolves with the exit code. */
    async stop(id, signal) {
      replicas.get(id).child.kill(signal);
      return (await replicas.get(id).ended)[0];
    },
    client() {
      clients.push(new Client({ cluster: addresses, token: ADMIN_TOKEN, timeoutMs: 30_000 }));
      return clients.at(-1);
    },
    /** Resolves with the leader's status once every replica reports the same state. */
    agreed: () =>
      until(async () => {
        const status = await clients[0].status();
        const leader = status.replicas.find(({ role }) => role === 'leader');
        const state = { appliedIndex: leader.commitIndex, digest: leader.digest };
        expect(status.replicas).toMatchObject(ids.map(() => state));
        return leader;
      }),
  };
  onTestFinished(async () => {
    for (const client of clients) client.destroy();
    await Promise.all([...replicas.keys()].map((id) => cluster.stop(id, 'SIGKILL')));
    await rm(root, { recursive: true });
  });
  const peers = ['--peers', ids.map((id) => `${id}=${addresses[id - 1]}`).join()];
  const init = [REPLICA, 'init', '--cluster-name', 'examples', ...peers];
  await Promise.all(
    ids.map((id) => cluster.node([...init, '--id', `${id}`, '--data', join(root, `${id}`)])),
  );
  for (const id of ids) cluster.start(id);
  await cluster.client().connect();
  return cluster;
}
