// psmr and etcd, in turn, on the same work.

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { LocalCluster } from '../local/index.js';
import { linePlot } from '../plot/index.js';
import type { Etcd, Figures } from './etcd.js';
import { cleanBench, medians, type Pace, progress, repeat, type Table } from './figures.js';

export interface Rivals {
  readonly psmr: LocalCluster;
  readonly etcd: Etcd | undefined;
}

interface Work {
  readonly name: string;
  readonly inflight: number;
  readonly reads: number;
}

type Costs = Record<'leaderUs' | 'followerUs' | 'clientUs', number>;

const works: Work[] = [
  { name: 'writes, 256 in flight', inflight: 256, reads: 0 },
  { name: 'writes, 1,024 in flight', inflight: 1024, reads: 0 },
  { name: 'reads, 256 in flight', inflight: 256, reads: 1 },
  { name: 'half reads, 256 in flight', inflight: 256, reads: 0.5 },
  { name: 'one write at a time', inflight: 1, reads: 0 },
];

export async function compare(rivals: Rivals, pace: Pace): Promise<Table> {
  const table: Table = [];
  for (const work of works) {
    const { psmr, etcd } = await alternate(rivals, work, pace);
    table.push({
      work: work.name,
      'psmr ops/s': psmr.opsPerSecond,
      'p50 ms': psmr.p50Ms,
      'p99 ms': psmr.p99Ms,
      ...(etcd && {
        'etcd ops/s': etcd.opsPerSecond,
        'etcd p50 ms': etcd.p50Ms,
        'etcd p99 ms': etcd.p99Ms,
        'rate ratio': psmr.opsPerSecond / etcd.opsPerSecond,
        'p50 ratio': psmr.p50Ms / etcd.p50Ms,
        'p99 ratio': psmr.p99Ms / etcd.p99Ms,
      }),
      'leader µs/op': psmr.leaderUs,
      'follower µs/op': psmr.followerUs,
      'client µs/op': psmr.clientUs,
    });
  }
  return table;
}

export async function curve(rivals: Rivals, pace: Pace): Promise<Table> {
  const rows: { inflight: number; psmr: Figures; etcd: Figures | undefined }[] = [];
  for (const inflight of [1, 8, 64, 256, 1024, 4096]) {
    const work = { name: `writes, ${inflight} in flight`, inflight, reads: 0 };
    rows.push({
      inflight,
      ...(await alternate(rivals, work, { ...pace, seconds: pace.seconds / 2 })),
    });
  }
  const series = (['psmr', 'etcd'] as const)
    .map((name) => ({
      name,
      points: rows.flatMap(({ [name]: own }) =>
        own ? [[own.opsPerSecond, own.p99Ms] as const] : [],
      ),
    }))
    .filter(({ points }) => points.length > 0);
  const plot = await linePlot({
    title: 'Durable writes on three replicas, from 1 to 4,096 in flight',
    xLabel: 'writes a second',
    yLabel: 'p99 latency (ms)',
    logX: true,
    logY: true,
    series,
  });
  await writeFile(join(pace.out, 'latency.svg'), plot);
  return rows.map(({ inflight, psmr, etcd }) => ({
    'in flight': `${inflight}`,
    'psmr ops/s': psmr.opsPerSecond,
    'p99 ms': psmr.p99Ms,
    ...(etcd && { 'etcd ops/s': etcd.opsPerSecond, 'etcd p99 ms': etcd.p99Ms }),
  }));
}

async function alternate(
  { psmr, etcd }: Rivals,
  { name, inflight, reads }: Work,
  { seconds, rounds }: Pace,
): Promise<{ psmr: Figures & Costs; etcd: Figures | undefined }> {
  const flags = `--inflight ${inflight} --reads ${reads} --seconds ${seconds} --warmup 1`;
  const connections = Math.min(4, inflight);
  await etcd?.renew();
  const runs = await repeat(rounds, async () => {
    progress(name);
    const ours = await measure(psmr, `${flags} --connections ${connections}`);
    return { ours, theirs: await etcd?.load(`${flags} --conns ${connections}`) };
  });
  return {
    psmr: medians(runs.map(({ ours }) => ours)),
    etcd: etcd && medians(runs.map(({ theirs }) => theirs as Figures)),
  };
}

export async function measure(cluster: LocalCluster, flags: string): Promise<Figures & Costs> {
  const leader = await cluster.leader();
  const followers = cluster.ids.filter((id) => id !== leader);
  const cpuMs = (ids: number[]): number =>
    ids.reduce((sum, id) => sum + cluster.cpuMs(id), 0) / ids.length;
  const before = { leader: cpuMs([leader]), follower: cpuMs(followers) };
  const { opsPerSecond, p50Ms, p99Ms, ops, warmupOps, clientCpuUsPerOp } = await cleanBench(
    cluster,
    flags,
  );
  const perOpUs = (ms: number): number => (1000 * ms) / (ops + Number(warmupOps));
  return {
    opsPerSecond,
    p50Ms,
    p99Ms,
    leaderUs: perOpUs(cpuMs([leader]) - before.leader),
    followerUs: perOpUs(cpuMs(followers) - before.follower),
    clientUs: Number(clientCpuUsPerOp),
  };
}
