import type { BenchResult, LocalCluster } from '../local/index.js';

const SLICE_MS = 125;

/**
 * The machine's speed drifts by more than the two differ. So both run the load at once, and each is
 * stopped, with its client, for every other slice of time.
 */
export async function slicedRates(
  pair: readonly [LocalCluster, LocalCluster],
  flags: string,
): Promise<number[]> {
  const loads = pair.map((cluster) => cluster.command('bench', '--json', ...flags.split(' ')));
  const signal = (side: number, name: NodeJS.Signals): void => {
    const cluster = pair[side]!;
    for (const program of [loads[side]!, ...cluster.ids.map((id) => cluster.program(id))]) {
      program.process.kill(name);
    }
  };
  let running = 0;
  const slicing = setInterval(() => {
    signal(running, 'SIGSTOP');
    running = 1 - running;
    signal(running, 'SIGCONT');
  }, SLICE_MS);
  const outputs = await Promise.all(loads.map((load) => load.output())).finally(() => {
    clearInterval(slicing);
    signal(1 - running, 'SIGCONT');
  });
  return outputs.map((output) => {
    const { errors, opsPerSecond } = JSON.parse(output) as BenchResult;
    if (errors > 0) throw new Error(`bench ${flags}: ${errors} errors`);
    return 2 * opsPerSecond;
  });
}
