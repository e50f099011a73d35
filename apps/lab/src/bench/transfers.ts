// A bank transfer as a procedure: against puts from the same client, against sequential execution, and against PostgreSQL.

import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import type { Client } from '@psmr/sdk';
import { LocalCluster, Program } from '../local/index.js';
import { Random } from '../random.js';
import { medians, type Pace, progress, repeat, type Table, using } from './figures.js';

const ACCOUNTS = 100_000;
const CONNECTIONS = 4;
const ZIPF_EXPONENT = 1.5;
const POSTGRES_CONNECTIONS = [4, 16, 32, 64, 128];

const BUNDLE = `${BUNDLE_HEADER}
function run(tx, { from, to, amount }) {
  const balance = Number(tx.getString(from));
  if (balance < amount) throw new Error('insufficient funds');
  tx.put(from, String(balance - amount));
  tx.put(to, String(Number(tx.getString(to)) + amount));
  return balance - amount;
}
exports.transfer = { keys: ({ from, to }) => ({ write: [from, to] }), run };
exports.transferAlone = { run };`;

type Request = (client: Client) => Promise<unknown>;

interface Work {
  readonly name: string;
  readonly request: Request;
  readonly inflight?: number;
  readonly sequential?: boolean;
}

const random = new Random(1);
const uniform = (): string => `account:${random.integer(1, ACCOUNTS)}`;
const zipf = zipfOf(ZIPF_EXPONENT);
const put: Request = (client) => client.put(uniform(), '10000000');
const calling =
  (name: string, pick: () => string): Request =>
  (client) =>
    client.call(name, { from: pick(), to: pick(), amount: 1 });

const works: readonly Work[] = [
  { name: 'puts', request: put },
  { name: 'transfers', request: calling('transfer', uniform) },
  { name: 'transfers with no keys', request: calling('transferAlone', uniform) },
  { name: 'transfers, Zipf 1.5', request: calling('transfer', zipf) },
  { name: 'transfers, 64 in flight', request: calling('transfer', uniform), inflight: 64 },
  { name: 'transfers, sequential', request: calling('transfer', uniform), sequential: true },
  {
    name: 'transfers with no keys, sequential',
    request: calling('transferAlone', uniform),
    sequential: true,
  },
  { name: 'transfers, Zipf 1.5, sequential', request: calling('transfer', zipf), sequential: true },
];

/** `postgres` is a script that takes connections, seconds and any exponent, and prints `{"opsPerSecond":…}`. */
export async function transfers(
  postgres: string | undefined,
  { seconds, rounds }: Pace,
): Promise<Table> {
  const table: Table = await using(LocalCluster.start(), (defaults) =>
    using(LocalCluster.start({ args: ['--scheduler', 'sequential'] }), async (sequential) => {
      for (const cluster of [defaults, sequential]) await openAccounts(cluster.client());
      const round = async (): Promise<Record<'rate' | 'mainUs', number>[]> => {
        const results = [];
        for (const work of works)
          results.push(await measure(work.sequential ? sequential : defaults, work, seconds));
        return results;
      };
      // The first round only warms up.
      const runs = (await repeat(rounds + 1, round)).slice(1);
      return works.map(({ name }, i) => {
        const { rate, mainUs } = medians(runs.map((results) => results[i]!));
        return { work: name, 'ops/s': rate, "leader's main thread, µs/op": mainUs };
      });
    }),
  );
  if (!postgres) return table;
  for (const exponent of [[], [`${ZIPF_EXPONENT}`]]) {
    let best = { rate: 0, connections: 0 };
    for (const connections of POSTGRES_CONNECTIONS) {
      progress(`PostgreSQL, ${connections} connections`);
      const output = await new Program(postgres, [
        `${connections}`,
        `${seconds}`,
        ...exponent,
      ]).output();
      const rate: number = JSON.parse(output).opsPerSecond;
      if (rate > best.rate) best = { rate, connections };
    }
    table.push({
      work: `PostgreSQL${exponent.length > 0 ? ', Zipf 1.5' : ''}, best with ${best.connections} connections`,
      'ops/s': best.rate,
    });
  }
  return table;
}

async function openAccounts(client: Client): Promise<void> {
  await client.deploy({ bundle: BUNDLE });
  for (let first = 1; first <= ACCOUNTS; first += 1000) {
    await Promise.all(
      Array.from({ length: 1000 }, (_, i) => client.put(`account:${first + i}`, '10000000')),
    );
  }
}

async function measure(
  cluster: LocalCluster,
  { name, request, inflight = 1024 }: Work,
  seconds: number,
): Promise<Record<'rate' | 'mainUs', number>> {
  progress(name);
  const leader = cluster.program(await cluster.leader());
  const clients = Array.from({ length: CONNECTIONS }, () => cluster.client());
  const [startMs, cpuMs] = [performance.now(), leader.cpuMs('main thread')];
  let count = 0;
  const lane = async (_: unknown, index: number): Promise<void> => {
    for (; performance.now() < startMs + 1000 * seconds; count++)
      await request(clients[index % CONNECTIONS]!);
  };
  await Promise.all(Array.from({ length: inflight }, lane));
  const figures = {
    rate: (1000 * count) / (performance.now() - startMs),
    mainUs: (1000 * (leader.cpuMs('main thread') - cpuMs)) / count,
  };
  await Promise.all(clients.map((client) => client.close()));
  return figures;
}

function zipfOf(exponent: number): () => string {
  let total = 0;
  const sums = Float64Array.from({ length: ACCOUNTS }, (_, rank) => {
    total += (rank + 1) ** -exponent;
    return total;
  });
  return () => {
    const drawn = random.next() * total;
    let [low, high] = [0, ACCOUNTS - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sums[middle]! < drawn) low = middle + 1;
      else high = middle;
    }
    return `account:${low + 1}`;
  };
}
