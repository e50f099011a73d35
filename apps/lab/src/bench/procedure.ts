import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { LocalCluster } from '../local/index.js';
import { medians, type Pace, progress, repeat, type Table, using } from './figures.js';

const SOURCE = `export const churn = {
  keys: ({ key }: { key: string }) => ({ write: [key] }),
  run(tx: { put(key: string, value: string): void }, { key, steps }: { key: string; steps: number }) {
    let state = 1;
    for (let i = 0; i < steps; i++) state = (Math.imul(state ^ (state >>> 15), 48271) + i) | 0;
    tx.put(key, String(state));
  },
};`;
const COST_US = 100;
const IN_FLIGHT = 256;

/** A deployed procedure that costs about 100 µs of CPU, on one replica: 2 workers against sequential. */
export function procedure({ seconds, rounds }: Pace): Promise<Table> {
  const start = (...args: string[]): Promise<LocalCluster> => LocalCluster.start({ size: 1, args });
  return using(start('--scheduler', 'sequential'), (sequential) =>
    using(start('--workers', '2'), async (parallel) => {
      for (const cluster of [sequential, parallel]) {
        const path = join(cluster.root, 'churn.ts');
        await writeFile(path, SOURCE);
        await cluster.command('deploy', path).output();
      }
      let steps = 50_000;
      for (const _ of [1, 2]) steps *= (COST_US * (await rate(sequential, steps, 1))) / 1e6;
      await rate(parallel, steps, 1);
      const runs = await repeat(rounds, async () => {
        progress('procedure');
        return {
          one: await rate(sequential, steps, seconds),
          two: await rate(parallel, steps, seconds),
        };
      });
      const { one, two } = medians(runs);
      return [
        { 'µs a call': 1e6 / one, 'sequential calls/s': one, '2 workers': two, ratio: two / one },
      ];
    }),
  );
}

async function rate(cluster: LocalCluster, steps: number, seconds: number): Promise<number> {
  const client = cluster.client();
  const startMs = performance.now();
  let calls = 0;
  const lane = async (_: unknown, index: number): Promise<void> => {
    const args = { key: `key:${index}`, steps: Math.round(steps) };
    for (; performance.now() - startMs < seconds * 1000; calls++) await client.call('churn', args);
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
  const elapsedMs = performance.now() - startMs;
  await client.close();
  return (1000 * calls) / elapsedMs;
}
