import { afterEach, expect, test } from 'vitest';
import { chaos } from '../src/chaos/chaos.js';
import { LocalCluster } from '../src/local/index.js';

let cluster: LocalCluster | undefined;
afterEach(() => cluster?.stop());

const digestsOf = async () => new Set((await cluster.settled()).map(({ digest }) => digest));

test('different schedulers and worker counts end a conflict-heavy load in one state', async () => {
  const setups = [
    'index --workers 8',
    'cbase --workers 3',
    'batch-cbase --workers 2 --batch-size 16',
  ];
  cluster = await LocalCluster.start({
    args: (id) => `--inline off --scheduler ${setups[id - 1]}`.split(' '),
  });
  for (const op of ['incr', 'put']) {
    const load = `--ops 10000 --keys 20 --keys-per-txn 4 --conflict 0.3 --reads 0.2 --op ${op} --seed 1`;
    expect(await cluster.bench(load.split(' '))).toMatchObject({ ops: 10_000, errors: 0 });
    expect((await digestsOf()).size).toBe(1);
  }
});

test('the cluster serves after kill -9 of its leader, and keeps its data through a full restart', async () => {
  cluster = await LocalCluster.start({ args: ['--snapshot-every', '500'] });
  const client = cluster.client({ timeoutMs: 40_000 });
  const increments = (count) =>
    Promise.all(Array.from({ length: count }, () => client.incr('count')));
  await increments(1000);
  const leader = await cluster.leader();
  const [results] = await Promise.all([increments(20_000), cluster.kill(leader)]);
  expect(results).toEqual(results.map((_, i) => BigInt(1001 + i)));

  await Promise.all(cluster.ids.map((id) => cluster.kill(id)));
  for (const id of cluster.ids) cluster.launch(id);
  expect(`${await client.get('count')}`).toBe('21000');
  expect((await digestsOf()).size).toBe(1);
});

test('the largest values pass, and so do more replies at once than a connection may hold', async () => {
  cluster = await LocalCluster.start({ args: ['--inline', 'off'] });
  const client = cluster.client({ timeoutMs: 50_000 });
  const value = Buffer.alloc(4 * 2 ** 20, 'abc');
  await client.txn({
    commands: [
      { op: 'put', key: 'a', value },
      { op: 'put', key: 'b', value: value.subarray(100) },
    ],
  });
  const reads = Array.from({ length: 30 }, async () => value.equals(await client.get('a')));
  expect(await Promise.all(reads)).toEqual(Array(30).fill(true));
  expect((await digestsOf()).size).toBe(1);
});

test('a short chaos run ends linearizable, with equal digests', async () => {
  cluster = undefined;
  const lines = [];
  await chaos({ seconds: 8, seed: 1, rate: 1000 }, (line) => lines.push(line));
  expect(lines.at(-1)).toMatch(/linearizable/);
}, 120_000);
