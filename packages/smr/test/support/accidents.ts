import { Reader, Writer } from '@psmr/core';
import { writeCommand } from '@psmr/kvstore/commands';
import { fill } from './simulator.js';

const alertsOf = (host) => host.replica?.status().alerts ?? [];
export const alertOf = (host, code) => alertsOf(host).find((alert) => alert.code === code)?.message;

/** Changes one replica's state behind the log's back, as a faulty procedure would. */
export function diverge(cluster, host, value = 'value') {
  const command = new Writer();
  writeCommand(command, { op: 'put', key: 'stray', value });
  cluster.ledger.excuse(host.id);
  const position = { timeMs: 0, slot: 0, offset: 0 };
  host.machine.execute(new Reader(command.written()), new Writer(), position);
}

export async function restart(cluster, host) {
  await host.replica.close();
  await cluster.until('it has stopped', () => !host.running);
  host.start();
  await cluster.until('it is up again', () => host.replica);
}

export async function repair(cluster, host) {
  host.kill();
  await host.repair();
  host.start();
  await cluster.until('it has refilled', () => host.replica && !host.replica.unreadiness());
}

/** A setup whose replicas take snapshots often, and keep no log behind them. */
export const forgetful = { replica: { snapshotEvery: 10, paxos: { tailBytes: 0 } } };

/** Keeps a follower away until the leader has only a snapshot to offer it. */
export async function leaveBehind({ world, client }, follower) {
  follower.kill();
  await world.sleep(6000);
  await fill(client, 25);
  await world.sleep(200);
}
