import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Client, type ClientOptions, type ReplicaStatus } from '@psmr/sdk';
import { initDirectory } from '@psmr/storage';
import {
  CLIENT_BIN,
  type Ending,
  freePorts,
  Program,
  REPLICA_BIN,
  scratchDirectory,
  until,
} from './programs.js';
import { LinkProxy } from './proxy.js';

export interface LocalClusterOptions {
  readonly size?: number;
  /** For `psmr-replica start`. */
  readonly args?: readonly string[] | ((id: number) => readonly string[]);
  /** Puts a proxy before each replica, so that links can be cut. */
  readonly proxied?: boolean;
  /** Starts from this backup file. */
  readonly backup?: string;
}

export interface BenchResult {
  readonly ops: number;
  readonly errors: number;
  readonly seconds: number;
  readonly opsPerSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  readonly p999Ms: number;
  readonly [field: string]: unknown;
}

interface Seat {
  readonly address: string;
  readonly listen: string;
  readonly proxy: LinkProxy | undefined;
  program?: Program;
}

/** Real `psmr-replica` processes on loopback, with their data in a temporary directory. */
export class LocalCluster {
  readonly root: string;
  readonly adminToken = randomUUID();
  private readonly options: LocalClusterOptions;
  private readonly seats = new Map<number, Seat>();
  private readonly clients: Client[] = [];

  /** Resolves when every replica follows one leader. */
  static async start(options: LocalClusterOptions = {}): Promise<LocalCluster> {
    const cluster = new LocalCluster(await scratchDirectory(), options);
    try {
      await cluster.found();
    } catch (error) {
      await cluster.stop();
      throw error;
    }
    return cluster;
  }

  private constructor(root: string, options: LocalClusterOptions) {
    this.root = root;
    this.options = options;
  }

  get ids(): number[] {
    return [...this.seats.keys()];
  }

  get addresses(): string[] {
    return this.ids.map((id) => this.address(id));
  }

  address(id: number): string {
    return this.seat(id).address;
  }

  data(id: number): string {
    return join(this.root, `${id}`);
  }

  /** The replica's latest process. */
  program(id: number): Program {
    return this.seat(id).program as Program;
  }

  pid(id: number): number {
    return this.program(id).process.pid as number;
  }

  cpuMs(id: number): number {
    return this.program(id).cpuMs();
  }

  launch(id: number, extra: readonly string[] = []): Program {
    const { args = [] } = this.options;
    const seat = this.seat(id);
    const own = typeof args === 'function' ? args(id) : args;
    const all = ['start', '--data', this.data(id), '--listen', seat.listen, ...own, ...extra];
    seat.program = Program.node(REPLICA_BIN, all, { PSMR_ADMIN_TOKEN: this.adminToken });
    return seat.program;
  }

  kill(id: number, signal?: NodeJS.Signals): Promise<Ending> {
    return this.program(id).stop(signal);
  }

  cutOneWay(from: number, to: number): void {
    this.seat(to).proxy?.cut(from);
  }

  heal(): void {
    for (const { proxy } of this.seats.values()) proxy?.heal();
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
    return Program.node(CLIENT_BIN, args, env);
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
    if (!this.seats.has(id)) await this.reserve(id);
    await this.command('member', 'add', `${id}`, this.address(id)).output();
    const args = ['join', '--data', this.data(id), '--id', `${id}`, '--cluster', others];
    await Program.node(REPLICA_BIN, args).output();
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

  private async found(): Promise<void> {
    const { size = 3, backup } = this.options;
    for (let id = 1; id <= size; id++) await this.reserve(id);
    const members = this.ids.map((id) => ({ id, address: this.address(id), voter: true }));
    const clusterName = `lab-${randomUUID()}`;
    const peers = members.map(({ id, address }) => `${id}=${address}`).join(',');
    for (const id of this.ids) {
      const data = this.data(id);
      const flags = [
        '--data',
        data,
        '--id',
        `${id}`,
        '--peers',
        peers,
        '--cluster-name',
        clusterName,
      ];
      if (backup) await Program.node(REPLICA_BIN, ['restore', backup, ...flags]).output();
      else
        await initDirectory(data, {
          id,
          clusterName,
          membership: { version: 0, members, removed: [] },
        });
    }
    for (const id of this.ids) this.launch(id);
    await this.settled();
  }

  private async reserve(id: number): Promise<void> {
    const port = await freePorts(2);
    const proxy = this.options.proxied ? await LinkProxy.start(port + 1, port) : undefined;
    const listen = `127.0.0.1:${port}`;
    this.seats.set(id, { listen, address: proxy ? `127.0.0.1:${port + 1}` : listen, proxy });
  }

  private async retire(id: number): Promise<void> {
    const { program, proxy } = this.seat(id);
    this.seats.delete(id);
    await program?.stop();
    await proxy?.close();
  }

  private seat(id: number): Seat {
    const seat = this.seats.get(id);
    if (!seat) throw new Error(`there is no replica ${id}`);
    return seat;
  }
}

/** A deposed leader may not know it yet, so the highest ballot decides. */
function leaderOf(replicas: readonly ReplicaStatus[]): ReplicaStatus | undefined {
  const ballot = Math.max(...replicas.map((replica) => replica.ballot ?? 0));
  return replicas.find((replica) => replica.role === 'leader' && replica.ballot === ballot);
}
