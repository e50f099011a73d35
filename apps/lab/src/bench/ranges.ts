// Ranges: against etcd, beside many other keys, and beside writers.

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@psmr/sdk';
import { LocalCluster } from '../local/index.js';
import { cleanBench, medians, type Pace, progress, repeat, type Table, using } from './figures.js';
import type { Rivals } from './versus.js';

const OTHER_KEYS = 10_000_000;
const LISTED_KEYS = 10;
const POLLERS = 10;
const WARM_UP_SECONDS = 4;
const IDLE_CPU_MS = 150;
const IDLE_SECONDS_MAX = 300;

const works = [
  {
    name: 'ranges of 100, among 100,000 keys',
    properties: 'recordcount=100000 fieldcount=1 scanproportion=1 minscanlength=100',
    etcdFlags: '-scans 1 -scan-min 100 -near-end',
  },
  {
    name: 'YCSB E',
    properties:
      'recordcount=1000 scanproportion=0.95 insertproportion=0.05 requestdistribution=zipfian',
    etcdFlags: '-scans 0.95 -scan-min 1 -zipf -keys 1000 -value 1000',
  },
];
const COMMON_PROPERTIES = 'readproportion=0 updateproportion=0 maxscanlength=100';

/** Both start each run with nothing but the work's own records, since YCSB E adds to them. */
export async function ranges({ psmr, etcd }: Rivals, { seconds, rounds }: Pace): Promise<Table> {
  const table: Table = [];
  const flags = `--inflight 256 --seconds ${seconds} --warmup 1`;
  const file = join(psmr.root, 'workload');
  for (const { name, properties, etcdFlags } of works) {
    await writeFile(file, `${COMMON_PROPERTIES} ${properties}`.replaceAll(' ', '\n'));
    const { ours, theirs } = medians(
      await repeat(rounds, async () => {
        progress(name);
        await psmr.client().delRange({ prefix: 'key:' });
        const ours = (await cleanBench(psmr, `${flags} --workload ${file}`)).opsPerSecond;
        await etcd?.renew(etcdFlags);
        return { ours, theirs: (await etcd?.load(`${flags} ${etcdFlags}`))?.opsPerSecond ?? 0 };
      }),
    );
    table.push({
      work: name,
      'psmr ops/s': ours,
      ...(etcd && { 'etcd ops/s': theirs, ratio: ours / theirs }),
    });
  }
  return table;
}

/** What listing ten keys costs in a large store, and what it costs the writers. */
export function listing(pace: Pace): Promise<Table> {
  return using(LocalCluster.start(), (small) =>
    using(LocalCluster.start(), async (large) => {
      progress(`loading ${OTHER_KEYS} keys`);
      await cleanBench(large, `--keys ${OTHER_KEYS} --inflight 1024 --preload --ops 1`);
      const clients = [small.client(), large.client()] as const;
      // These lie in the midst of the others, so that their way down the index is as long as any.
      for (const client of clients) {
        for (let i = 0; i < LISTED_KEYS; i++) await client.put(`key:5432109/${i}`, 'value');
      }
      await untilIdle(large);
      for (const client of clients) await rateOf(Array(64).fill(client), list, WARM_UP_SECONDS);
      const table: Table = [];
      for (const inflight of [1, 64]) {
        const { base, other } = await inTurn(pace, clients, (client) =>
          rateOf(Array(inflight).fill(client), list, pace.seconds / 3),
        );
        table.push(row(`lists, ${inflight} in flight: alone; beside 10 million keys`, base, other));
      }
      const pollers = Array.from({ length: POLLERS }, () => small.client());
      const { base, other } = await inTurn(pace, [get, list], async (poll) => {
        const writing = cleanBench(small, `--seconds ${pace.seconds} --warmup 1`);
        await rateOf(pollers, poll, writing);
        return (await writing).opsPerSecond;
      });
      return [...table, row('writes: beside ten that get; beside ten that list', base, other)];
    }),
  );
}

/** After a load the replicas go on writing snapshots, which would take the cores from both clusters. */
async function untilIdle(cluster: LocalCluster): Promise<void> {
  const cpuMs = (): number => cluster.ids.reduce((sum, id) => sum + cluster.cpuMs(id), 0);
  for (let left = IDLE_SECONDS_MAX; left > 0; left--) {
    const beforeMs = cpuMs();
    await sleep(1000);
    if (cpuMs() - beforeMs < IDLE_CPU_MS) return;
  }
  throw new Error('the loaded cluster does not come to rest');
}

function row(work: string, base: number, other: number): Table[number] {
  return { work, 'first, ops/s': base, 'second, ops/s': other, ratio: other / base };
}

/** The first round only warms up. */
async function inTurn<Side>(
  { rounds }: Pace,
  [first, second]: readonly [Side, Side],
  rate: (side: Side) => Promise<number>,
): Promise<Record<'base' | 'other', number>> {
  progress('listing');
  const once = async () => ({ base: await rate(first), other: await rate(second) });
  return medians((await repeat(rounds + 1, once)).slice(1));
}

/** Each client repeats the request without pause, for some seconds or until a promise settles. */
async function rateOf(
  clients: readonly Client[],
  request: (client: Client) => Promise<void>,
  until: number | Promise<unknown>,
): Promise<number> {
  const startMs = performance.now();
  let endMs = typeof until === 'number' ? startMs + 1000 * until : Infinity;
  const end = (): void => {
    endMs = 0;
  };
  if (typeof until !== 'number') until.then(end, end);
  let count = 0;
  const loop = async (client: Client): Promise<void> => {
    for (; performance.now() < endMs; count++) await request(client);
  };
  await Promise.all(clients.map(loop));
  return (1000 * count) / (performance.now() - startMs);
}

async function list(client: Client): Promise<void> {
  let count = 0;
  for await (const _ of client.range({ prefix: 'key:5432109/' })) count++;
  if (count !== LISTED_KEYS) throw new Error(`a list had ${count} keys`);
}

async function get(client: Client): Promise<void> {
  if (!(await client.get('key:5432109/0'))) throw new Error('a key is gone');
}
