import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from '@psmr/sdk';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { checkHistoryFile } from '../../lab/src/history/index.js';
import { resultOf, startCluster } from './harness.js';

let cluster = null;
beforeAll(async () => {
  cluster = await startCluster('--size 1 --workers 2 --bench-commands');
});
afterAll(() => cluster?.stop());

async function bench(options) {
  const { code, stdout, stderr } = await cluster.run(`bench --json ${options}`);
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

test('--ops increments add up to exactly that many', async () => {
  const summary = await bench(
    '--op incr --ops 3001 --keys 20 --keys-per-txn 3 --spin-us 1 --preload --seed 7',
  );
  expect(summary).toMatchObject({ ops: 3001, errors: 0, warmupOps: 0, seed: 7 });
  expect(summary.p50Ms).toBeLessThanOrEqual(summary.p99Ms);
  const client = new Client({ cluster: cluster.address });
  const counters = await Promise.all(
    Array.from({ length: 20 }, (_, at) => client.get(`key:${at}`)),
  );
  await client.close();
  expect(counters.reduce((sum, counter) => sum + Number(counter), 0)).toBe(3 * 3001);
});

test('a history over keys that held values is judged, and a forged read in it is caught', async () => {
  const path = join(cluster.folder, 'history.jsonl');
  await bench('--ops 100 --keys 20 --seed 1');
  await bench(`--ops 2000 --keys 20 --seed 1 --reads 0.5 --conflict 0.3 --history ${path}`);
  expect(await checkHistoryFile(path)).toMatchObject({ verdict: 'linearizable', operations: 2000 });

  const records = readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const written = records.filter(({ op }) => op === 'put').map(({ value }) => value);
  expect(new Set(written).size).toBe(written.length);
  const lastRead = records.findLast(({ op, key }) => op === 'get' && key === 'key:0');
  lastRead.result = records.find(({ key, initial }) => initial && key === 'key:0').initial;
  writeFileSync(path, records.map((record) => JSON.stringify(record)).join('\n'));
  expect((await checkHistoryFile(path)).verdict).toBe('not-linearizable');
});

test('an interrupted run still reports, and finishes its history of transactions', async () => {
  const path = join(cluster.folder, 'interrupted.jsonl');
  const child = cluster.start(
    `bench --json --seconds 600 --warmup 0 --keys 5 --keys-per-txn 2 --reads 0.5 --inflight 4 --history ${path}`,
  );
  await once(child.stderr, 'readable');
  const result = resultOf(child);
  child.kill('SIGINT');
  const { ops } = JSON.parse((await result).stdout);
  expect(await checkHistoryFile(path)).toMatchObject({ verdict: 'linearizable', operations: ops });
});

test('failed operations are counted by code, and the exit code is 1', async () => {
  await cluster.run('put key:0 text');
  const { code, stdout, stderr } = await cluster.run('bench --json --op incr --keys 1 --ops 10');
  expect(JSON.parse(stdout)).toMatchObject({
    ops: 0,
    errors: 10,
    errorsByCode: { NOT_AN_INTEGER: 10 },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('10 operations failed')]);
});

test('a workload file is loaded and then run, with no read of a missing record', async () => {
  const path = join(cluster.folder, 'workload');
  const shares =
    'readproportion=0.4\nupdateproportion=0.1\ninsertproportion=0.3\nreadmodifywriteproportion=0.2';
  writeFileSync(path, `recordcount=50\noperationcount=2000\nrequestdistribution=latest\n${shares}`);
  expect(await bench(`--workload ${path}`)).toMatchObject({ ops: 2000, errors: 0 });
  expect((await cluster.run('get key:400')).stdout).toHaveLength(1000);
});
