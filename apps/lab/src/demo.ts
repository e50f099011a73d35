// Starts three replicas, drives a mixed load through their worker threads, and compares digests.

import { LocalCluster } from './local/index.js';

const LOAD = '--seconds 5 --inflight 1024 --reads 0.5 --keys-per-txn 2 --conflict 0.01';

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void finish(1));

console.log('Starting three replicas, each with two worker threads that run every transaction…');
const starting = LocalCluster.start({ args: ['--workers', '2', '--inline', 'off'] });

try {
  const cluster = await starting;
  console.log(`Running psmr-client bench ${LOAD}\n`);
  const { ops, errors, opsPerSecond, p50Ms, p99Ms } = await cluster.bench(LOAD.split(' '));
  const whole = (value: number): string => Math.round(value).toLocaleString('en-US');
  console.log(
    `throughput  ${whole(opsPerSecond)} transactions/s (${whole(ops)} in all, ${errors} errors)`,
  );
  console.log(`latency     p50 ${p50Ms.toFixed(2)} ms, p99 ${p99Ms.toFixed(2)} ms\n`);

  const replicas = await cluster.settled();
  for (const { id, role, appliedIndex, keys, digest } of replicas) {
    console.log(
      `replica ${id}  ${role.padEnd(8)}  slot ${appliedIndex}  ${keys} keys  digest ${digest}`,
    );
  }
  const agree = new Set(replicas.map(({ digest }) => digest)).size === 1;
  console.log(agree ? '\nAll three digests are equal.' : '\nThe digests differ.');
  await finish(agree && ops > 0 && errors === 0 ? 0 : 1);
} catch (error) {
  console.error(`The demo failed: ${(error as Error).message}`);
  await finish(1);
}

async function finish(code: number): Promise<never> {
  await starting.then((cluster) => cluster.stop()).catch(() => {});
  process.exit(code);
}
