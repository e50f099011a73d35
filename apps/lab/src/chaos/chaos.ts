import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { checkHistoryFile } from '../history/index.js';
import { LocalCluster } from '../local/index.js';
import { Random } from '../random.js';
import { checkCalls } from '../sim/checks/calls.js';
import { Workload } from '../sim/load/workload.js';
import { faults, wreak } from './havoc.js';

export interface ChaosOptions {
  readonly seconds: number;
  readonly seed: number;
  readonly rate: number;
}

const SCHEDULERS = ['index', 'cbase', 'batch-cbase', 'sequential'];

/**
 * Real processes under two loads: `psmr-client bench` with a history, and the simulator's mix of
 * every command. It throws unless both histories are linearizable and the digests agree.
 */
export async function chaos(options: ChaosOptions, say: (line: string) => void): Promise<void> {
  const args = (id: number): string[] => [
    ...['--scheduler', SCHEDULERS[(id - 1) % SCHEDULERS.length] as string],
    ...['--inline', id % 2 === 0 ? 'on' : 'off', '--snapshot-every', '20000'],
  ];
  const cluster = await LocalCluster.start({ args, proxied: true });
  try {
    await run(cluster, options, say);
  } finally {
    await cluster.stop();
  }
}

async function run(
  cluster: LocalCluster,
  { seconds, seed, rate }: ChaosOptions,
  say: (line: string) => void,
): Promise<void> {
  const random = new Random(seed);
  const failures: unknown[] = [];
  const workload = new Workload({
    world: {
      random: new Random(seed + 1),
      get nowMs() {
        return performance.now();
      },
      sleep: (ms) => sleep(ms),
      fail: (error) => void failures.push(error),
    },
    client: (timeoutMs) => cluster.client({ timeoutMs }),
  });
  for (const timeoutMs of [1500, 10_000, 10_000]) workload.addClient(timeoutMs, 100);
  workload.addReader();
  workload.addVisitors();
  const history = join(cluster.root, 'history.jsonl');
  const load = `--seconds ${seconds} --rate ${rate} --seed ${seed} --keys 500 --reads 0.5 --timeout 2s`;
  const bench = cluster.bench([...load.split(' '), '--history', history]);
  bench.catch((error) => failures.push(error));

  const counts = new Map<string, number>();
  try {
    for (const startMs = performance.now(); performance.now() - startMs < seconds * 1000; ) {
      await sleep(random.between(200, 2000));
      checkAlive(cluster, failures);
      const fault = random.weighted(faults);
      const victim = await wreak(fault, cluster, random);
      counts.set(fault.name, (counts.get(fault.name) ?? 0) + 1);
      say(
        `${((performance.now() - startMs) / 1000).toFixed(0)} s: ${fault.name}, replica ${victim}`,
      );
    }
  } finally {
    await workload.stop();
  }
  const { ops, errors } = await bench;
  await cluster.settled();
  await workload.readBack();
  const digests = (await cluster.settled()).map(({ digest }) => digest);
  checkAlive(cluster, failures);

  say(`faults: ${[...counts].map(([name, count]) => `${count} ${name}`).join(', ')}`);
  say(
    `bench: ${ops} acknowledged, ${errors} failed; mixed load: ${workload.calls.length} requests`,
  );
  if (ops === 0) throw new Error('the cluster served nothing');
  if (new Set(digests).size !== 1) throw new Error(`the digests differ: ${digests.join(', ')}`);
  checkCalls(workload.calls);
  const { verdict, explanation, operations } = await checkHistoryFile(history);
  if (verdict !== 'linearizable') throw new Error(`the history is ${verdict}: ${explanation}`);
  say(
    `both histories are linearizable (${operations} operations in bench's); digest ${digests[0]}`,
  );
}

/** Between faults every replica is up. One that is not has stopped by itself. */
function checkAlive(cluster: LocalCluster, failures: unknown[]): void {
  if (failures.length > 0) throw failures[0];
  for (const id of cluster.ids) {
    const { alive, stderr } = cluster.program(id);
    if (!alive)
      throw new Error(`replica ${id} stopped by itself: ${stderr.trim().split('\n').at(-1)}`);
  }
}
