import { setTimeout as sleep } from 'node:timers/promises';
import { UsageError } from '@psmr/cli';
import { LocalCluster, until, Volume } from '../local/index.js';
import { Random } from '../random.js';
import { checkAlive, type Fault, faults, type Stage, wreak } from './havoc.js';
import { type LoadOptions, Loads } from './loads.js';
import { awaitRecovery } from './probes.js';
import { Refusals } from './refusals.js';

export interface ChaosOptions extends LoadOptions {
  /** Makes only the faults whose name includes this. */
  readonly only?: string;
}

const SCHEDULERS = ['index', 'cbase', 'batch-cbase', 'sequential'];
const DISK_BYTES = 320 * 1024 * 1024;

/**
 * Strikes real processes with one fault after another, under load. It throws if a client sees harm,
 * if a replica stops by itself, or if the cluster does not end in one healthy state.
 */
export async function chaos(options: ChaosOptions, say: (line: string) => void): Promise<void> {
  const { only = '' } = options;
  const canMount = await Volume.isSupported();
  if (!canMount) say('no disk will be filled: that takes Linux, with user namespaces allowed');
  const chosen = faults.filter(
    ({ name, fillsDisks }) => name.includes(only) && (canMount || !fillsDisks),
  );
  if (chosen.length === 0)
    throw new UsageError(`no fault here has "${only}" in its name; change --only`);

  const args = (id: number): string[] => [
    ...['--scheduler', SCHEDULERS[(id - 1) % SCHEDULERS.length] as string],
    ...['--inline', id % 2 === 0 ? 'on' : 'off', '--snapshot-every', '20000'],
  ];
  const diskBytes = canMount ? DISK_BYTES : undefined;
  const cluster = await LocalCluster.start({ args, proxied: true, clocks: true, diskBytes });
  try {
    await run(cluster, chosen, options, say);
  } finally {
    await cluster.stop();
  }
}

async function run(
  cluster: LocalCluster,
  chosen: readonly Fault[],
  options: ChaosOptions,
  say: (line: string) => void,
): Promise<void> {
  const random = new Random(options.seed);
  const refusals = new Refusals();
  const client = cluster.client();
  const recovery = (): Promise<void> => awaitRecovery(client, refusals);
  const stage: Stage = { cluster, random, refusals, recovery };
  const loads = await Loads.start(cluster, refusals, options);
  const counts = new Map(chosen.map(({ name }) => [name, 0]));
  const startMs = performance.now();
  const elapsedSeconds = (): number => (performance.now() - startMs) / 1000;
  try {
    while (elapsedSeconds() < options.seconds) {
      await sleep(random.between(200, 2000));
      checkAlive(cluster);
      loads.checkUnharmed();
      const fault = random.weighted(chosen);
      const victim = await wreak(fault, stage).catch((error: Error) => {
        throw new Error(`during "${fault.name}": ${error.message}`, { cause: error });
      });
      counts.set(fault.name, (counts.get(fault.name) ?? 0) + 1);
      say(`${elapsedSeconds().toFixed(0)} s: ${fault.name}, replica ${victim}`);
    }
  } finally {
    await loads.stop();
  }

  say('faults made:');
  for (const [name, count] of counts) say(`${`${count}`.padStart(5)}  ${name}`);
  await cluster.settled();
  await loads.readBack();
  say(`every replica has the digest ${await healthyDigest(cluster)}, and no alert`);
  await loads.judge(say);
}

async function healthyDigest(cluster: LocalCluster): Promise<string> {
  let codes: string[] = [];
  await until('no alert is left', async () => {
    codes = (await cluster.status()).flatMap(({ alerts }) => alerts).map(({ code }) => code);
    return codes.length === 0;
  }).catch(() => {
    throw new Error(`these alerts outlast the faults: ${codes.join(', ')}`);
  });
  const digests = (await cluster.settled()).map(({ digest }) => digest);
  if (new Set(digests).size !== 1) throw new Error(`the digests differ: ${digests.join(', ')}`);
  return digests[0] as string;
}
