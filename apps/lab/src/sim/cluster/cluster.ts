import type { Membership, ReplicaReport } from '@psmr/core';
import { Client } from '@psmr/sdk';
import { Ledger } from '../checks/ledger.js';
import { addressOf, Network } from '../network/network.js';
import type { StreamEnd } from '../network/stream.js';
import { Process } from '../process.js';
import type { World } from '../world.js';
import type { SavedBackup } from './backup.js';
import { Host, type Setup, type Surroundings } from './host.js';

const POLL_MS = 20;
const MONITOR_MS = 100;

/** Voters with the ids from 1 to `size`. */
export function foundingMembership(size: number): Membership {
  const ids = Array.from({ length: size }, (_, i) => i + 1);
  const members = ids.map((id) => ({ id, address: addressOf(id), voter: true }));
  return { version: 0, members, removed: [] };
}

/** Simulated hosts on a simulated network, and what an operator can see of them. */
export class SimCluster implements Surroundings {
  readonly world: World;
  readonly network: Network;
  readonly ledger: Ledger;
  readonly setup: Setup;
  readonly hosts: Host[] = [];
  private readonly clientProcesses = new WeakMap<Client, Process>();

  /** Resolves once there is a leader. Every replica starts empty, or from the backup. */
  static async start(
    world: World,
    size: number,
    setup: Setup = {},
    backup?: SavedBackup,
  ): Promise<SimCluster> {
    const cluster = new SimCluster(world, setup);
    const membership = foundingMembership(size);
    await Promise.all(membership.members.map(({ id }) => cluster.addHost(id, membership, backup)));
    await cluster.settled();
    return cluster;
  }

  /** A network of its own, with no host yet. */
  constructor(world: World, setup: Setup = {}) {
    this.world = world;
    this.setup = setup;
    this.network = new Network(world);
    this.network.setBandwidth(setup.peerBytesPerMs ?? Infinity);
    this.network.clients.bytesPerMs = setup.clientBytesPerMs ?? Infinity;
    this.ledger = new Ledger(world);
  }

  async addHost(id: number, membership: Membership, backup?: SavedBackup): Promise<Host> {
    const host = new Host(id, this);
    this.setup.prepare?.(host);
    await host.init(membership, backup);
    this.hosts.push(host);
    host.start();
    return host;
  }

  others(...excepted: Host[]): Host[] {
    return this.hosts.filter((host) => !excepted.includes(host));
  }

  client(timeoutMs = 10_000, through: readonly Host[] = this.hosts): Client {
    const runtime = new Process(this.world);
    const first = this.world.random.integer(0, through.length - 1);
    const cluster = through.map((_, i) => through[(first + i) % through.length]!.address);
    const client = new Client({ cluster, timeoutMs, runtime, dial: this.network.dial(runtime) });
    this.clientProcesses.set(client, runtime);
    return client;
  }

  /** Stops the client's timers and its input for a while, as a long collection of garbage would. */
  pause(client: Client, ms: number): void {
    const process = this.clientProcesses.get(client)!;
    process.pause();
    this.world.after(ms, () => process.resume());
  }

  /** The client's own ends of its open connections. */
  streamsOf(client: Client): StreamEnd[] {
    const ends = this.network.streams().map(({ other }) => other);
    return ends.filter(({ process }) => process === this.clientProcesses.get(client));
  }

  /** Each look is also a check that replicas at one slot have one digest. */
  report(host: Host): ReplicaReport | undefined {
    const report = host.replica?.status();
    if (report) this.ledger.noteDigest(host.id, report.appliedIndex, report.digest);
    return report;
  }

  /** Of those that believe they lead, the one with the highest ballot. */
  get leader(): Host | undefined {
    const ballotOf = (host: Host): number => {
      const report = this.report(host);
      return report?.role === 'leader' ? report.ballot : 0;
    };
    return this.hosts.filter(ballotOf).sort((a, b) => ballotOf(b) - ballotOf(a))[0];
  }

  /** Looks at every host again and again, for the rest of the run. `check` fails the run by throwing. */
  monitor(check: (host: Host) => void): void {
    for (const host of this.hosts) check(host);
    this.world.after(MONITOR_MS, () => this.monitor(check));
  }

  isolate(host: Host): void {
    for (const other of this.others(host)) this.network.cut(host.id, other.id);
  }

  async until<Value>(
    what: string,
    ask: () => Value,
    limitMs = 30_000,
  ): Promise<NonNullable<Value>> {
    for (let waitedMs = 0; waitedMs <= limitMs; waitedMs += POLL_MS) {
      const value = ask();
      if (value) return value;
      await this.world.sleep(POLL_MS);
    }
    throw new Error(`progress: waited ${limitMs} ms in vain until ${what}`);
  }

  /** Waits until every member is up and has applied all that is chosen. Resolves with the leader. */
  settled(limitMs?: number): Promise<Host> {
    const check = (): Host | undefined => {
      const { leader } = this;
      const lead = leader && this.report(leader);
      const level = lead?.membership.members.every(({ id }) => {
        const host = this.hosts.find((candidate) => candidate.id === id);
        if (!host?.replica || host.replica.unreadiness()) return false;
        return this.report(host)?.appliedIndex === lead.commitIndex;
      });
      return level ? leader : undefined;
    };
    return this.until('every replica has applied the whole log', check, limitMs);
  }
}
