import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { type Build, currentBuild, freePorts, LocalCluster, until } from '../src/local/index.js';
import { expectOneDigest, freshPath, LIGHT, logged } from './programs.js';
import { askRedis } from './samples/redis.js';

const MONTH_MS = 30 * 24 * 3600 * 1000;
const KEYS = Array.from({ length: 200 }, (_, i) => `key:${i}`);
const PROCEDURES = `
export const raise = {
  keys: (key) => ({ write: [key] }),
  run(tx, key) {
    const count = Number(tx.getString(key) ?? 0) + 1;
    tx.put(key, String(count));
    return count;
  },
};`;

/** Keeps one client library busy, and notes every reply that is not exactly the one due. */
class Load {
  readonly faults: unknown[] = [];
  rounds = 0;
  private stopping = false;
  private readonly running: Promise<void>;

  constructor(
    readonly name: string,
    private readonly client,
  ) {
    this.running = this.run().catch((error) => void this.faults.push(error));
  }

  async stop() {
    this.stopping = true;
    await this.running;
    this.client.destroy();
  }

  /** A lost or repeated increment would shift every later count. */
  private async run() {
    const { client, name } = this;
    for (; !this.stopping; this.rounds++) {
      const count = 2 * this.rounds;
      const replies = await Promise.all([
        client.incr(`${name}:count`),
        client.call('raise', `${name}:count`),
        client.get(`${name}:count`).then(String),
        client.put(`${name}:brief`, 'soon gone', { ttlMs: 1 }),
      ]);
      expect(replies).toEqual([BigInt(count + 1), count + 2, `${count + 2}`, undefined]);
      await sleep(20);
    }
  }
}

/** A cluster that the release founded and filled, under load from both client libraries. */
export class UpgradeCluster {
  private readonly loads: Load[] = [];
  private deadline: string[];

  static async start(release: Build) {
    const redisPort = await freePorts();
    const args = (id) => [
      ...LIGHT,
      ...['--snapshot-every', '500'],
      ...(id === 1 ? ['--resp-port', `${redisPort}`] : []),
    ];
    const cluster = await LocalCluster.start({ build: release, args });
    const upgrade = new UpgradeCluster(cluster, redisPort);
    onTestFinished(async () => {
      await Promise.all([cluster.stop(), upgrade.stopLoads()]);
    });
    await upgrade.fill(release);
    for (const [name, build] of Object.entries({ released: release, current: currentBuild })) {
      upgrade.loads.push(new Load(name, await upgrade.clientOf(build)));
    }
    await upgrade.progress();
    return upgrade;
  }

  private constructor(
    readonly cluster: LocalCluster,
    private readonly redisPort: number,
  ) {}

  /** Restarts one replica on that build, as docs/operations.md says to. */
  async install(id: number, build: Build, args: string[] = []) {
    await this.stop(id);
    await this.resume(id, build, args);
  }

  async stop(id: number) {
    const { code, stderr } = await this.cluster.kill(id, 'SIGTERM');
    expect(code, stderr).toBe(0);
    await this.progress();
  }

  async resume(id: number, build: Build, args: string[] = []) {
    const { cluster } = this;
    const commitIndex = Math.max(...(await cluster.status()).map((one) => one.commitIndex));
    cluster.host(id).build = build;
    await logged(cluster.launch(id, args), 'listening');
    await until(`replica ${id} has caught up`, async () => {
      expect(cluster.program(id).alive, cluster.program(id).stderr).toBe(true);
      const { appliedIndex, repairing } = (await cluster.status()).find((one) => one.id === id);
      return appliedIndex > commitIndex && !repairing;
    });
    await this.progress();
  }

  async lead(id: number) {
    await this.cluster.client().transferLeadership(id);
    await this.progress();
  }

  /** Waits until the replica has taken a snapshot that began after this call. */
  async snapshot(id: number) {
    const program = this.cluster.program(id);
    const taken = () => program.stderr.split('took a snapshot').length;
    const before = taken();
    const client = this.cluster.client();
    await until(`replica ${id} takes a snapshot`, async () => {
      await Promise.all(Array.from({ length: 250 }, () => client.put('filler', '')));
      return taken() > before + 1;
    });
  }

  /** Waits until both libraries have been served some more, with no fault so far. */
  async progress() {
    const goals = this.loads.map(({ rounds }) => rounds + 4);
    await until('both client libraries are served', () => {
      this.expectNoFault();
      return this.loads.every(({ rounds }, i) => rounds >= goals[i]);
    });
  }

  /** Ends the load, checks all that the cluster should hold, and returns its one digest. */
  async finish() {
    await this.progress();
    await this.stopLoads();
    this.expectNoFault();
    await this.expectContents(this.cluster, this.redisPort);
    return expectOneDigest(this.cluster);
  }

  async expectContents(cluster: LocalCluster, redisPort: number) {
    const client = cluster.client();
    const read = async (key) => (await client.get(key))?.toString();
    expect(await Promise.all(KEYS.map(read))).toEqual(KEYS.map((key) => `value of ${key}`));
    expect(await askRedis(redisPort, ['PEXPIRETIME lasting'])).toEqual(this.deadline);
    for (const { name, rounds } of this.loads) {
      expect(await read(`${name}:count`), `${name}:count`).toBe(`${2 * rounds}`);
      await until('the last brief key expires', async () => !(await read(`${name}:brief`)));
    }
  }

  private async fill(release: Build) {
    const { cluster } = this;
    const client = await this.clientOf(release);
    const procedures = `${freshPath()}.js`;
    await writeFile(procedures, PROCEDURES);
    await client.deploy(procedures);
    await Promise.all(KEYS.map((key) => client.put(key, `value of ${key}`)));
    await client.put('lasting', 'for a month', { ttlMs: MONTH_MS });
    await client.close();
    await logged(cluster.program(1), 'listening');
    this.deadline = await askRedis(this.redisPort, ['PEXPIRETIME lasting']);
    expect(Number(this.deadline[0].slice(1))).toBeGreaterThan(Date.now());
    for (const id of cluster.ids) await this.snapshot(id);
  }

  private async clientOf(build: Build) {
    const { Client } = await build.sdk();
    return new Client({ cluster: this.cluster.addresses, token: this.cluster.adminToken });
  }

  private expectNoFault() {
    for (const { name, faults } of this.loads) expect(faults, `the ${name} library`).toEqual([]);
  }

  private stopLoads() {
    return Promise.all(this.loads.map((load) => load.stop()));
  }
}
