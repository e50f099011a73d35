// Watches and locks beside etcd's, and what idle watches cost the writers.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, Watch } from '@psmr/sdk';
import { LocalCluster } from '../local/index.js';
import {
  cleanBench,
  median,
  medians,
  type Pace,
  progress,
  repeat,
  type Table,
  using,
} from './figures.js';
import { slicedRates } from './slices.js';
import type { Rivals } from './versus.js';

const KEY = 'watched/key';
const VALUE = 'v'.repeat(100);
const IDLE_WATCHES = 10_000;

interface Shape {
  readonly clients: number;
  readonly watches: number;
  readonly inflight: number;
  readonly seconds: number;
}

/** The first client writes, and the others watch or lock. */
type Measure = (clients: readonly Client[], shape: Shape) => Promise<number>;

const works: [name: string, work: keyof typeof measures, shape: Omit<Shape, 'seconds'>][] = [
  ["from a write's call to its event, p50 ms", 'latency', { clients: 1, watches: 1, inflight: 1 }],
  [
    'events a second to 1,000 watches on 10 connections',
    'fanout',
    { clients: 10, watches: 1000, inflight: 16 },
  ],
  [
    'events a second to 1,000 watches on 1,000 connections',
    'fanout',
    { clients: 1000, watches: 1000, inflight: 16 },
  ],
  [
    'hand-overs of a lock a second, among 8 clients',
    'lock',
    { clients: 8, watches: 0, inflight: 0 },
  ],
];

export async function watches({ psmr, etcd }: Rivals, { seconds, rounds }: Pace): Promise<Table> {
  const table: Table = [];
  for (const [name, work, shape] of works) {
    const flags = Object.entries({ work, ...shape, seconds }).map(
      ([flag, value]) => `-${flag} ${value}`,
    );
    await etcd?.renew('-keys 100');
    const { ours, theirs } = medians(
      await repeat(rounds, async () => {
        progress(name);
        const clients = Array.from({ length: 1 + shape.clients }, () => psmr.client());
        const ours = await measures[work](clients, { ...shape, seconds });
        await Promise.all(clients.map((client) => client.close()));
        return { ours, theirs: (await etcd?.coordinate(flags.join(' '))) ?? 0 };
      }),
    );
    table.push({ work: name, psmr: ours, ...(etcd && { etcd: theirs, ratio: ours / theirs }) });
  }
  return table;
}

/** Each watch lies between two of the keys that are written, which is the worst place for it. */
export function idleWatches({ seconds, rounds }: Pace): Promise<Table> {
  return using(LocalCluster.start(), (plain) =>
    using(LocalCluster.start(), async (watched) => {
      for (const cluster of [plain, watched]) await cleanBench(cluster, '--preload --seconds 3');
      const client = watched.client();
      const idle = Array.from({ length: IDLE_WATCHES }, (_, i) =>
        client.watch({ prefix: `key:${10 * i}/` }),
      );
      await Promise.all(idle.map(started));
      const table: Table = [];
      for (const inflight of [256, 1024]) {
        progress(`idle watches, ${inflight} in flight`);
        const flags = `--inflight ${inflight} --seconds ${2 * seconds} --warmup 2`;
        const runs = await repeat(rounds, () => slicedRates([plain, watched], flags));
        table.push({
          work: `writes a second, ${inflight} in flight`,
          'no watch': median(runs.map(([rate]) => rate!)),
          '10,000 idle watches': median(runs.map(([, rate]) => rate!)),
          ratio: median(runs.map(([without, beside]) => beside! / without!)),
        });
      }
      await client.put('key:0/end', '');
      await idle[0]!.next();
      return table;
    }),
  );
}

const measures = {
  async latency([writer, watcher], { seconds }) {
    const watch = await started(watcher!.watch({ prefix: 'watched/' }));
    const millis: number[] = [];
    const startMs = performance.now() + 1000;
    for (let calledMs = 0; calledMs < startMs + 1000 * seconds; ) {
      calledMs = performance.now();
      const written = writer!.put(KEY, VALUE);
      await watch.next();
      if (calledMs > startMs) millis.push(performance.now() - calledMs);
      await written;
    }
    return median(millis);
  },

  async fanout([writer, ...watchers], { watches, inflight, seconds }) {
    const all = Array.from({ length: watches }, (_, i) =>
      watchers[i % watchers.length]!.watch({ prefix: 'watched/' }),
    );
    await Promise.all(all.map(started));
    return rateOf(seconds, (tally) => [
      ...all.map(async (watch) => {
        for await (const _ of watch) tally.count++;
      }),
      (async () => {
        const write = async (): Promise<void> => {
          while (!tally.over) await writer!.put(KEY, VALUE);
        };
        await Promise.all(Array.from({ length: inflight }, write));
        for (const watch of all) watch.close();
      })(),
    ]);
  },

  lock: ([, ...contenders], { seconds }) =>
    rateOf(seconds, (tally) =>
      contenders.map(async (client) => {
        while (!tally.over) {
          const lock = await client.lock('contended');
          tally.count++;
          await lock.release();
        }
      }),
    ),
} satisfies Record<string, Measure>;

async function started(watch: Watch): Promise<Watch> {
  while (watch.revision === undefined) await sleep(20);
  return watch;
}

/** Counts for some seconds, after one of warm-up. */
async function rateOf(
  seconds: number,
  begin: (tally: { count: number; over: boolean }) => Promise<void>[],
): Promise<number> {
  const tally = { count: 0, over: false };
  const timing = async (): Promise<number> => {
    await sleep(1000);
    const [before, startMs] = [tally.count, performance.now()];
    await sleep(1000 * seconds);
    tally.over = true;
    return (1000 * (tally.count - before)) / (performance.now() - startMs);
  };
  return (await Promise.all([timing(), ...begin(tally)]))[0];
}
