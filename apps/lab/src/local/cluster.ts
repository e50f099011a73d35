import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, type ClientOptions, type ReplicaStatus } from '@psmr/sdk';
import { initDirectory } from '@psmr/storage';
import { type Build, currentBuild, defaultBuild } from './builds.js';
import { Host, type HostOptions } from './host.js';
import type { Link } from './link.js';
import { type Ending, Program, scratchDirectory, until } from './programs.js';

export interface LocalClusterOptions extends HostOptions {
  readonly size?: number;
  /** For `psmr-replica start`. */
  readonly args?: readonly string[] | ((id: number) => readonly string[]);
  /** Starts from this backup file. */
  readonly backup?: string;
  /** What the replicas run at first, and where `command` finds `psmr-client`. */
  readonly build?: Build;
}

export interface BenchResult {
  readonly ops: number;
  readonly errors: number;
  readonly errorsByCode: Readonly<Record<string, number>>;
  readonly seconds: number;
  readonly opsPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly p999Ms: number;
  readonly [field: string]: unknown;
}

/** Real `psmr-replica` processes on loopback, with their data in a temporary directory. */
export class LocalCluster {
  readonly root: string;
  readonly adminToken = randomUUID();
  private readonly name = `lab-${randomUUID()}`;
  private readonly options: LocalClusterOptions;
  private readonly build: Build;
  private readonly hosts = new Map<number, Host>();
  private readonly clients: Client[] = [];

  /** Resolves when every replica follows one leader. */
  static async start(options: LocalClusterOptions = {}): Promise<LocalCluster> {
    const cluster = await LocalCluster.prepare(options);
    return cluster.stopOnFailure(async () => {
      await Promise.all(cluster.ids.map((id) => cluster.found(id, options.backup)));
      for (const id of cluster.ids) cluster.launch(id);
      await cluster.settled();
    });
  }

  /** Makes only the hosts. The caller goes on with `found` and `launch`. */
  static async prepare(options: LocalClusterOptions = {}): Promise<LocalCluster> {
    const { size = 3, build = await defaultBuild() } = options;
    const cluster = new LocalCluster(await scratchDirectory(), build, options);
    return cluster.stopOnFailure(async () => {
      for (let id = 1; id <= size; id++) await cluster.addHost(id);
    });
  }

  private constructor(root: string, build: Build, options: LocalClusterOptions) {
    this.root = root;
    this.build = build;
    this.options = options;
  }

  get ids(): number[] {
    return [...this.hosts.keys()];
  }

  get addresses(): string[] {
    return this.ids.map((id) => this.address(id));
  }

  host(id: number): Host {
    const host = this.hosts.get(id);
    if (!host) throw new Error(`there is no replica ${id}`);
    return host;
  }

  address(id: number): string {
    return this.host(id).address;
  }

  data(id: number): string {
    return this.host(id).data;
  }

  /** The replica's latest process. */
  program(id: number): Program {
    return this.host(id).program as Program;
  }

  pid(id: number): number {
    return this.program(id).process.pid as number;
  }

  cpuMs(id: number): number {
    return this.program(id).cpuMs();
  }

  /** Makes a founding replica's data directory, empty or from a backup file. */
  async found(id: number, backup?: string): Promise<void> {
    const host = this.host(id);
    const members = this.ids.map((id) => ({ id, address: this.address(id), voter: true }));
    if (!backup && host.build === currentBuild && !this.options.diskBytes) {
      // This is what `init` does, and it saves most tests the start of three processes.
      const membership = { version: 0, members, removed: [] };
      return initDirectory(host.data, { id, clusterName: this.name, membership });
    }
    const peers = members.map(({ id, address }) => `${id}=${address}`).join(',');
    const flags = ['--id', `${id}`, '--peers', peers, '--cluster-name', this.name];
    await host.run([...(backup ? ['restore', backup] : ['init']), ...flags]).output();
  }

  launch(id: number, extra: readonly string[] = []): Program {
    const { args = [] } = this.options;
    const own = typeof args === 'function' ? args(id) : args;
    return this.host(id).launch([...own, ...extra], { PSMR_ADMIN_TOKEN: this.adminToken });
  }

  kill(id: number, signal?: NodeJS.Signals): Promise<Ending> {
    return this.program(id).stop(signal);
  }

  link(from: number, to: number): Link {
    return this.host(to).proxy.linkFrom(from);
  }

  /** Both directions between every two replicas. */
  get links(): Link[] {
    const { ids } = this;
    return ids.flatMap((to) => ids.filter((id) => id !== to).map((from) => this.link(from, to)));
  }

  cutOneWay(from: number, to: number): void {
    this.link(from, to).cut();
  }

  /** Ends every cut, and every limit on bandwidth. */
  heal(): void {
    for (const { proxy } of this.hosts.values()) proxy.heal();
  }

  /** It has the admin token, and ends with the cluster. */
  client(options: Partial<ClientOptions> = {}): Client {
    const client = new Client({ cluster: this.addresses, token: this.adminToken, ...options });
    this.clients.push(client);
    return client;
  }

  /** Runs `psmr-client` against this cluster. */
  command(...args: string[]): Program {
    const env = { PSMR_CLUSTER: this.addresses.join(','), PSMR_ADMIN_TOKEN: this.adminToken };
    return Program.node(this.build.clientBin, args, env);
  }

  /** Operations that failed are counted in the result; only a run with no result rejects. */
  async bench(args: readonly string[]): Promise<BenchResult> {
    const program = this.command('bench', '--json', ...args);
    const { stdout } = await program.ended;
    return JSON.parse(stdout || (await program.output())) as BenchResult;
  }

  /** Empty if no replica answers. */
  async status(): Promise<readonly ReplicaStatus[]> {
    const client = new Client({ cluster: this.addresses, token: this.adminToken });
    return (await client.status().catch(() => undefined))?.replicas ?? [];
  }

  async leader(): Promise<number> {
    return (await until('a replica leads', async () => leaderOf(await this.status()))).id;
  }

  /** Waits until every member has applied all that the leader knows to be chosen. */
  settled(limitMs?: number): Promise<readonly ReplicaStatus[]> {
    const check = async (): Promise<readonly ReplicaStatus[] | false> => {
      const replicas = await this.status();
      const leader = leaderOf(replicas);
      for (const { id } of replicas) {
        const { alive, stderr } = this.program(id);
        if (!alive) throw new Error(`replica ${id} has ended: ${stderr.trim().split('\n').at(-1)}`);
      }
      const level = replicas.every(
        ({ appliedIndex, ballot, role, repairing }) =>
          appliedIndex === leader?.commitIndex &&
          ballot === leader.ballot &&
          role !== 'learner' &&
          !repairing,
      );
      return Boolean(leader?.commitIndex) && level && replicas;
    };
    return until('all replicas have applied the same log', check, limitMs);
  }

  /** Adds, joins and starts a new replica, as an operator would. */
  async add(id: number): Promise<void> {
    const others = this.addresses.join(',');
    if (!this.hosts.has(id)) await this.addHost(id);
    await this.command('member', 'add', `${id}`, this.address(id)).output();
    await this.host(id)
      .run(['join', '--id', `${id}`, '--cluster', others])
      .output();
    this.launch(id);
  }

  async remove(id: number): Promise<void> {
    await this.command('member', 'remove', `${id}`).output();
    await this.retire(id);
  }

  async stop(): Promise<void> {
    for (const client of this.clients) client.destroy();
    await Promise.all(this.ids.map((id) => this.retire(id)));
    await rm(this.root, { recursive: true, force: true });
  }

  private async stopOnFailure(work: () => Promise<void>): Promise<this> {
    try {
      await work();
    } catch (error) {
      await this.stop();
      throw error;
    }
    return this;
  }

  private async addHost(id: number): Promise<void> {
    this.hosts.set(id, await Host.create(join(this.root, `${id}`), this.build, this.options));
  }

  private async retire(id: number): Promise<void> {
    const host = this.host(id);
    this.hosts.delete(id);
    await host.close();
  }
}

/** A deposed leader may not know it yet, so the highest ballot decides. */
function leaderOf(replicas: readonly ReplicaStatus[]): ReplicaStatus | undefined {
  const ballot = Math.max(...replicas.map((replica) => replica.ballot ?? 0));
  return replicas.find((replica) => replica.role === 'leader' && replica.ballot === ballot);
}
