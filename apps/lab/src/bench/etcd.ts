import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { freePorts, Program, scratchDirectory, until } from '../local/index.js';

export const ETCD_PACKAGES = 'etcd-server etcd-client golang-go golang-etcd-server-dev';

export type Figures = Record<'opsPerSecond' | 'p50Ms' | 'p99Ms', number>;

/** Three durable etcd members on loopback, with their defaults, under etcd's own Go client. */
export class Etcd {
  private readonly root: string;
  private readonly commandLines: string[][] = [];
  private members: Program[] = [];
  private endpoints = '';

  /** Its version, or nothing if a part is not installed. */
  static async version(): Promise<string | undefined> {
    const { code } = await new Program('dpkg', ['-s', ...ETCD_PACKAGES.split(' ')]).ended;
    if (code !== 0) return undefined;
    return /Version: (\S+)/.exec(await new Program('etcd', ['--version']).output())?.[1];
  }

  /** Call `renew` before the first load. */
  static async start(): Promise<Etcd> {
    const etcd = new Etcd(await scratchDirectory());
    try {
      await etcd.prepare();
    } catch (error) {
      await etcd.stop();
      throw error;
    }
    return etcd;
  }

  private constructor(root: string) {
    this.root = root;
  }

  async load(flags: string): Promise<Figures> {
    const args = ['-endpoint', await this.leader(), ...flags.split(' ')];
    const output = await new Program(join(this.root, 'load'), args).output();
    const { errors, ...figures } = JSON.parse(output) as Figures & { errors: number };
    if (errors > 0) throw new Error(`etcd ${flags}: ${errors} errors`);
    return figures;
  }

  async coordinate(flags: string): Promise<number> {
    const args = ['-endpoint', await this.leader(), ...flags.split(' ')];
    return Number(await new Program(join(this.root, 'coordinate'), args).output());
  }

  /**
   * Starts again from nothing but the preloaded keys. etcd 3.4 slows as revisions pile up, and after
   * large writes it reads several times more slowly until it is restarted; neither should count.
   */
  async renew(flags = ''): Promise<void> {
    await this.stopMembers();
    await rm(join(this.root, 'data'), { recursive: true, force: true });
    await mkdir(join(this.root, 'data'));
    await this.restart();
    await this.load(`-preload -warmup 0 -seconds 0.5 ${flags}`.trim());
    await this.restart();
  }

  async stop(): Promise<void> {
    await this.stopMembers();
    await rm(this.root, { recursive: true, force: true });
  }

  private async prepare(): Promise<void> {
    const files = await new Program('dpkg', ['-L', 'golang-etcd-server-dev']).output();
    const env = { GO111MODULE: 'off', GOPATH: /^.*\/gocode$/m.exec(files)?.[0] };
    for (const name of ['load', 'coordinate']) {
      const source = fileURLToPath(new URL(`../../etcd/${name}.go`, import.meta.url));
      await new Program('go', ['build', '-o', join(this.root, name), source], env).output();
    }

    const port = await freePorts(6);
    const url = (offset: number): string => `http://127.0.0.1:${port + offset}`;
    const ids = [0, 1, 2];
    this.endpoints = ids.map((id) => `127.0.0.1:${port + id}`).join(',');
    for (const id of ids) {
      const flags = {
        name: `m${id}`,
        'data-dir': join(this.root, 'data', `${id}`),
        'initial-cluster': ids.map((peer) => `m${peer}=${url(3 + peer)}`).join(','),
        'listen-client-urls': url(id),
        'advertise-client-urls': url(id),
        'listen-peer-urls': url(3 + id),
        'initial-advertise-peer-urls': url(3 + id),
      };
      this.commandLines.push(Object.entries(flags).map(([name, value]) => `--${name}=${value}`));
    }
  }

  private async restart(): Promise<void> {
    await this.stopMembers();
    this.members = this.commandLines.map((args) => new Program('etcd', args));
    await this.leader();
  }

  private async stopMembers(): Promise<void> {
    await Promise.all(this.members.map((member) => member.stop()));
  }

  private leader(): Promise<string> {
    return until('etcd has a leader', async () => {
      const args = ['--endpoints', this.endpoints, 'endpoint', 'status'];
      const { stdout } = await new Program('etcdctl', args, { ETCDCTL_API: '3' }).ended;
      const rows = stdout.split('\n').map((line) => line.split(', '));
      return rows.find((row) => row[4] === 'true')?.[0];
    });
  }
}
