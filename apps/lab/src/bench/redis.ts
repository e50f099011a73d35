import { Program } from '../local/index.js';
import { medians, type Pace, progress, repeat, type Table } from './figures.js';
import type { Rivals } from './versus.js';

const shapes = [
  { flags: '-c 256', requestsPerSecond: 60_000 },
  { flags: '-c 16 -P 64', requestsPerSecond: 400_000 },
];

/** redis-benchmark's SET against the leader and against a follower, in turn with etcd's writes. */
export async function redis(
  { psmr, etcd }: Rivals,
  portOf: (id: number) => number,
  { seconds, rounds }: Pace,
): Promise<Table> {
  if ((await new Program('redis-benchmark', ['--version']).ended).code !== 0) {
    return [{ skipped: "redis-benchmark is missing; install Debian's redis-tools" }];
  }
  const set = async (id: number, flags: string, requests: number): Promise<number> => {
    const args = `-h 127.0.0.1 -p ${portOf(id)} -t set -d 100 -r 100000 ${flags} -n ${requests} --csv`;
    const output = await new Program('redis-benchmark', args.split(' ')).output();
    return Number(/"SET","([\d.]+)"/.exec(output)?.[1]);
  };
  const table: Table = [];
  for (const { flags, requestsPerSecond } of shapes) {
    await etcd?.renew();
    const runs = await repeat(rounds, async () => {
      progress(`redis-benchmark ${flags}`);
      const leader = await psmr.leader();
      const follower = psmr.ids.find((id) => id !== leader) as number;
      const requests = Math.round(requestsPerSecond * seconds);
      return {
        leader: await set(leader, flags, requests),
        follower: await set(follower, flags, requests),
        etcd: (await etcd?.load(`-inflight 256 -seconds ${seconds}`))?.opsPerSecond ?? Number.NaN,
      };
    });
    const rates = medians(runs);
    table.push({
      'redis-benchmark': flags,
      'SET/s at the leader': rates.leader,
      'at a follower': rates.follower,
      ...(etcd && {
        'etcd writes/s, 256 in flight': rates.etcd,
        'leader ratio': rates.leader / rates.etcd,
        'follower ratio': rates.follower / rates.etcd,
      }),
    });
  }
  return table;
}
