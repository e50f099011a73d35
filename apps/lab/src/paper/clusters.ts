import { PsmrError } from '@psmr/core';
import { LocalCluster } from '../local/index.js';
import { withAll } from './sampling.js';

/** Lends a cluster of three replicas for each list of options. */
export function withClusters<Value>(
  options: readonly string[][],
  use: (clusters: LocalCluster[]) => Promise<Value>,
): Promise<Value> {
  return withAll(options, (args) => LocalCluster.start({ size: 3, args }), use);
}

/** Operations a second. A run in which any failed measures something else, so it throws. */
export async function benchRate(cluster: LocalCluster, args: string[]): Promise<number> {
  const { errors, opsPerSecond } = await cluster.bench([...args, '--timeout=60s']);
  // A follower that is still catching up would take processor time from the next run.
  await cluster.settled();
  if (errors === 0) return opsPerSecond;
  const cause = `${errors} operations failed in bench ${args.join(' ')}`;
  throw new PsmrError('BENCH_FAILED', `${cause}; run again on a quiet machine`);
}
