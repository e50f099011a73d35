import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { expectOneDigest, freshPath, LIGHT, LocalCluster } from './harness.js';

const MiB = 1024 * 1024;
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));

async function start(...args) {
  const cluster = await LocalCluster.start({ args });
  onTestFinished(() => cluster.stop());
  return cluster;
}

test('a crowd that reads a large value gets every reply from a leader of modest size', async () => {
  const cluster = await start(...LIGHT, '--max-memory', '64MiB');
  await cluster.client({ timeoutMs: 60_000 }).put('large', Buffer.alloc(4 * MiB));
  const leader = cluster.program(await cluster.leader());
  const clients = times(100, () => cluster.client({ timeoutMs: 60_000 }));
  await Promise.all(clients.map((client) => client.get('absent')));
  const read = async (client) => (await client.get('large')).length;
  const sizes = await Promise.all(clients.flatMap((client) => [read(client), read(client)]));
  expect(sizes).toEqual(times(200, () => 4 * MiB));
  if (process.platform === 'linux') expect(leader.memoryBytes('peak')).toBeLessThan(350 * MiB);
}, 120_000);

const GROW = `
  export const grow = {
    keys: ({ key }) => ({ write: [key] }),
    run: (tx, { key }) => tx.put(key, new Uint8Array(${MiB})),
  };
`;

test('small calls that each write a megabyte stop at the limit of a nearly full store', async () => {
  const cluster = await start(...LIGHT, '--max-memory', '32MiB');
  const client = cluster.client({ timeoutMs: 60_000 });
  const file = `${freshPath()}.js`;
  writeFileSync(file, GROW);
  await client.deploy(file);
  // Deep pipelines of small results show the leader that it need not hold this client back.
  await Promise.all(times(1000, () => client.put('small', '')));
  for (let i = 0; i < 24; i++) await client.call('grow', { key: `old:${i}` });

  const calls = times(300, (i) => client.call('grow', { key: `new:${i}` }));
  const codes = await Promise.all(
    calls.map((call) =>
      call.then(
        () => 'OK',
        ({ code }) => code,
      ),
    ),
  );
  expect(new Set(codes)).toEqual(new Set(['OK', 'STORE_FULL']));
  expect(codes.filter((code) => code === 'OK').length).toBeLessThan(12);
  await expectOneDigest(cluster);
  for (let i = 0; i < 24; i++) await client.del(`old:${i}`);
  await client.call('grow', { key: 'again' });
}, 120_000);
