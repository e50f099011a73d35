import { checkCalls } from './checks/calls.js';
import { checkExpiryIsTimely } from './checks/expiry.js';
import { checkProgress } from './checks/progress.js';
import { checkWrites } from './checks/writes.js';
import { SimCluster } from './cluster/cluster.js';
import type { Setup } from './cluster/host.js';
import { faults } from './faults/faults.js';
import { Nemesis } from './faults/nemesis.js';
import { withScaledLimits } from './limits.js';
import { Workload } from './load/workload.js';
import { drawPlan } from './plan.js';
import type { Hooks, Run } from './themes/theme.js';
import { World } from './world.js';

/** Log time follows a leader's own clock if that is within a second of the majority's. */
const EXPIRY_TOLERANCE_MS = 1200;

export interface Summary {
  readonly events: number;
  readonly acknowledged: number;
  readonly unknown: number;
  readonly elections: number;
  readonly membershipChanges: number;
  readonly digest: string;
}

/** One whole run: load under faults, then calm, then every check. It throws if one fails. */
export function simulate(seed: number, trace?: Setup['trace']): Promise<Summary> {
  const world = new World(seed);
  return withScaledLimits(() => world.run(() => play(world, trace)));
}

async function play(world: World, trace: Setup['trace']): Promise<Summary> {
  const { random } = world;
  const { size, churning, themes, setup } = drawPlan(random);
  trace?.(`${size} replicas, ${JSON.stringify(setup)}`);
  const cluster = await SimCluster.start(world, size, { ...setup, trace });
  const workload = new Workload(cluster);
  const { recorder } = workload;
  const nemesis = new Nemesis(cluster, faults);
  const run: Run = { world, random, cluster, nemesis, workload, recorder, themes };
  const hooks = await beginThemes(run);
  for (let left = random.integer(1, 3); left > 0; left--) {
    workload.addClient(random.pick([700, 3000, 10_000]), random.pick([60, 250]));
  }
  if (random.chance(0.6)) workload.addReader();
  if (churning || random.chance(0.6)) workload.addVisitors();

  await nemesis.rage(random.pick([2500, 4000, 6000]), churning);
  trace?.(`${world.nowMs.toFixed(1)} the faults end`);
  for (const { calm } of hooks) calm?.();
  nemesis.calm();
  await Promise.all([checkProgress(cluster, recorder), workload.stop()]);
  for (const { finish } of hooks) await finish?.();
  const calmMs = world.nowMs;
  await workload.readBack();
  const leader = await cluster.settled();

  const { calls } = recorder;
  checkWrites(calls, cluster.ledger);
  checkCalls(calls);
  checkExpiryIsTimely(calls, EXPIRY_TOLERANCE_MS + nemesis.skewSpreadMs, calmMs);
  const count = (outcome: string): number => calls.filter((one) => one.outcome === outcome).length;
  const report = cluster.report(leader);
  return {
    events: world.events,
    acknowledged: count('ok'),
    unknown: count('unknown'),
    elections: Math.floor((report?.ballot ?? 0) / 65_536),
    membershipChanges: report?.membership.version ?? 0,
    digest: report?.digest ?? '',
  };
}

async function beginThemes(run: Run): Promise<Hooks[]> {
  const { world, cluster, nemesis } = run;
  const all: Hooks[] = [];
  for (const theme of run.themes) {
    const { name } = theme;
    const hooks = await theme.begin(run);
    const { strike } = hooks;
    if (strike) nemesis.add({ name, weight: 8, strike: (_, host) => strike(host) });
    cluster.setup.trace?.(`${world.nowMs.toFixed(1)} ${strike ? 'THEME' : 'FAULT'} ${name}`);
    all.push(hooks);
  }
  return all;
}
