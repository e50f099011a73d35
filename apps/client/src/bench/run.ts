import { randomInt } from 'node:crypto';
import { printable } from '@psmr/cli';
import { PsmrError } from '@psmr/core';
import { Client } from '@psmr/sdk';
import type { Connection } from '../connection.js';
import { jsonLine, print } from '../output.js';
import { Template, ValueSource } from './commands.js';
import { Driver } from './driver.js';
import { History } from './history.js';
import type { Meter } from './meter.js';
import { type BenchFlags, type Plan, planOf } from './plan.js';
import { Random } from './random.js';
import {
  formatCount,
  formatPlan,
  formatSummary,
  Progress,
  progressOf,
  summarize,
} from './report.js';
import { preload, recordInitialValues, type Setup } from './setup.js';
import { workloadOf } from './workload.js';

const CONNECTING_MAX = 64;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export async function bench(flags: BenchFlags, connection: Connection): Promise<void> {
  const plan = await planOf(flags);
  for (const warning of plan.ycsb?.warnings ?? []) console.error(printable(warning));
  const clients = Array.from({ length: plan.connections }, () => new Client(connection));
  try {
    await connect(clients, plan);
    await measure(clients, { plan, connection, progress: new Progress() });
  } finally {
    await Promise.all(clients.map((client) => client.close()));
  }
}

/** Meets now, once, the refusals that every operation would meet. */
async function connect(clients: readonly Client[], plan: Plan): Promise<void> {
  for (let at = 0; at < clients.length; at += CONNECTING_MAX) {
    await Promise.all(clients.slice(at, at + CONNECTING_MAX).map((client) => client.connect()));
  }
  await clients[0]!.execute(new Template({ op: 'get' }, { ...plan, keysPerTxn: 1 }).command);
}

async function measure(clients: readonly Client[], setup: Setup): Promise<void> {
  const { plan, connection, progress } = setup;
  const history = plan.history === undefined ? undefined : new History(plan.history, plan.seed);
  // In a history, values must also differ from those that a run with the same seed left behind.
  const value = new ValueSource(
    plan.valueBytes,
    new Random(history ? randomInt(2 ** 32) : plan.seed),
  );
  if (plan.preload) await preload(setup, value.bytes);
  if (history) await recordInitialValues(setup, history);

  const targets = clients.map((client, index) => history?.watch(client, index) ?? client);
  const driver = new Driver(targets, workloadOf(plan, value), {
    ...plan,
    timeoutMs: connection.timeoutMs,
  });
  let signals = 0;
  const interrupt = (): void => {
    driver.stop();
    if (++signals > 1) for (const client of clients) client.destroy();
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  console.error(formatPlan(plan));
  progress.show(progressOf(driver.meter));
  const fatal = await driver.finished;
  const summary = summarize(driver.meter, plan.seed);
  progress.hide();
  for (const signal of SIGNALS) process.off(signal, interrupt);

  history?.close();
  await print(plan.json ? jsonLine(summary) : formatSummary(summary));
  if (fatal) throw fatal;
  checkOutcome(driver.meter, plan);
}

function checkOutcome({ ops, errors, failures }: Meter, plan: Plan): void {
  const [commonest] = [...failures.values()].sort((a, b) => b.count - a.count);
  if (commonest) {
    const count = `${formatCount(errors)} operations failed`;
    throw new PsmrError('BENCH_FAILED', `${count}, most often because ${commonest.message}`);
  }
  if (plan.seconds === Infinity && ops < plan.ops) {
    const count = `only ${formatCount(ops)} of ${formatCount(plan.ops)} operations were sent`;
    throw new PsmrError('BENCH_FAILED', `${count}; the run was interrupted, or --rate is too high`);
  }
}
