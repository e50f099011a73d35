import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { scenario } from '../../lab/test/scenario.js';
import { settings } from '../dist/recipes/configuration.js';
import { discover, register } from '../dist/recipes/discovery.js';
import { campaign, leaders } from '../dist/recipes/election.js';
import { updateReport } from '../dist/recipes/fenced-lock.js';
import { submit, work } from '../dist/recipes/job-queue.js';
import { pathOf } from './processes.js';

const ONCE = { seeds: 1 };
const next = async (iterator) => (await iterator.next()).value;

test('the page of recipes shows each file as it is', () => {
  const page = readFileSync(pathOf('../../../docs/recipes.md'), 'utf8');
  const files = readdirSync(pathOf('../src/recipes'));
  expect(files).toHaveLength(5);
  for (const file of files)
    expect(page).toContain(readFileSync(pathOf(`../src/recipes/${file}`), 'utf8'));
});

scenario(
  'an election has one leader at a time, and outlasts its death',
  ONCE,
  async ({ world, cluster, client }) => {
    const seen = leaders(client);
    expect(await next(seen)).toBeUndefined();
    const [first, second] = [cluster.client(), cluster.client()];
    const signals = [];
    void campaign(first, 'a:1', (signal) => new Promise(() => signals.push(signal)));
    expect(await next(seen)).toBe('a:1');
    const succeeding = campaign(second, 'b:2', async () => expect(signals[0].aborted).toBe(true));
    await world.sleep(5000);
    first.destroy();
    expect(await next(seen)).toBe('b:2');
    await succeeding;
    expect(await next(seen)).toBeUndefined();
  },
);

scenario(
  'a fenced lock refuses the write of a holder that was paused',
  ONCE,
  async ({ world, cluster, client }) => {
    const sleeper = cluster.client();
    const late = updateReport(sleeper, async () => {
      cluster.pause(sleeper, 5000);
      await world.sleep(5000);
      return 'stale';
    });
    await world.sleep(100);
    expect(await updateReport(client, async (old) => `${old}fresh`)).toBe(true);
    expect(await late).toBe(false);
    expect(`${await client.get('report')}`).toBe('fresh');
  },
);

scenario('discovery lists the servers that are alive', ONCE, async ({ cluster, client }) => {
  const first = await register(cluster.client(), 'web', 'a:1');
  const lists = discover(client, 'web');
  expect(await next(lists)).toEqual(['a:1']);
  const mortal = cluster.client();
  await register(mortal, 'web', 'b:2');
  expect(await next(lists)).toEqual(['a:1', 'b:2']);
  mortal.destroy();
  expect(await next(lists)).toEqual(['a:1']);
  await first.release();
  expect(await next(lists)).toEqual([]);
});

scenario(
  'live configuration shows whole transactions, and recovers from falling behind',
  { ...ONCE, replica: { watchHistoryBytes: 1024 } },
  async ({ world, cluster, client }) => {
    const reader = cluster.client();
    const current = settings(reader);
    expect(await next(current)).toEqual({});
    const commands = ['host', 'port'].map((name) => ({
      op: 'put',
      key: `config/${name}`,
      value: name,
    }));
    await client.txn({ commands });
    expect(await next(current)).toEqual({ host: 'host', port: 'port' });
    cluster.pause(reader, 5000);
    for (const stream of cluster.streamsOf(reader)) stream.close();
    await world.sleep(100);
    await client.del('config/port');
    for (let i = 0; i < 50; i++) await client.put('other', 'x'.repeat(100));
    expect(await next(current)).toEqual({ host: 'host' });
  },
);

scenario(
  "a job queue runs each job, and a dead worker's job again",
  ONCE,
  async ({ world, cluster, client, leader }) => {
    const done = [];
    await submit(client, 'first');
    await new Promise((taken) => void work(cluster.client(), 2000, () => new Promise(taken)));
    const workers = [cluster.client(), cluster.client()];
    const working = workers.map((worker) => work(worker, 2000, async (job) => void done.push(job)));
    for (const job of ['a', 'b', 'c']) await submit(client, job);
    await world.sleep(1000);
    expect(done.toSorted()).toEqual(['a', 'b', 'c']);
    await world.sleep(4000);
    expect(done.slice(3)).toEqual(['first']);
    expect(leader.replica.status().keys).toBe(0);
    const { submitted } = leader.replica.stats().executor;
    await world.sleep(5000);
    expect(leader.replica.stats().executor.submitted).toBe(submitted);
    await Promise.all([...working, ...workers.map((worker) => worker.close())]);
  },
);
