import { join } from 'node:path';
import type { Build } from './builds.js';
import { Clock } from './clock.js';
import { freePorts, Program } from './programs.js';
import { LinkProxy } from './proxy.js';
import { Volume } from './volume.js';

export interface HostOptions {
  /** Puts a proxy before each replica, so that links can be cut and slowed. */
  readonly proxied?: boolean;
  /** Gives each replica a clock that can be set. */
  readonly clocks?: boolean;
  /** Gives each replica a disk of this size. See `Volume.isSupported`. */
  readonly diskBytes?: number;
}

interface Devices {
  readonly proxy: LinkProxy | undefined;
  readonly clock: Clock | undefined;
  readonly volume: Volume | undefined;
}

/** The machine of one replica: its address, its installed build, and the devices that can fail. */
export class Host {
  readonly address: string;
  readonly data: string;
  /** What the next process runs. Change it to upgrade or downgrade. */
  build: Build;
  /** The program of Node.js that the next process runs on. */
  node = process.execPath;
  /** The replica's latest process. */
  program: Program | undefined;
  private readonly listen: string;
  private readonly devices: Devices;

  static async create(path: string, build: Build, options: HostOptions): Promise<Host> {
    const { proxied, clocks, diskBytes } = options;
    const port = await freePorts(2);
    return new Host(path, port, build, {
      clock: clocks ? new Clock(`${path}.clock`) : undefined,
      volume: diskBytes ? await Volume.mount(path, diskBytes) : undefined,
      proxy: proxied ? await LinkProxy.start(port + 1, port) : undefined,
    });
  }

  private constructor(path: string, port: number, build: Build, devices: Devices) {
    this.listen = `127.0.0.1:${port}`;
    this.address = devices.proxy ? `127.0.0.1:${port + 1}` : this.listen;
    this.data = devices.volume ? join(path, 'data') : path;
    this.build = build;
    this.devices = devices;
  }

  get proxy(): LinkProxy {
    return this.devices.proxy ?? missing('proxied');
  }

  get clock(): Clock {
    return this.devices.clock ?? missing('clocks');
  }

  get volume(): Volume {
    return this.devices.volume ?? missing('diskBytes');
  }

  /** Runs a command of `psmr-replica` on this host's data directory. */
  run(args: readonly string[], env?: NodeJS.ProcessEnv): Program {
    const { clock, volume } = this.devices;
    const node = [...(volume?.enter ?? []), this.node, ...(clock?.nodeOptions ?? [])];
    const [command, ...rest] = [...node, this.build.replicaBin, ...args, '--data', this.data];
    return new Program(command as string, rest, env);
  }

  launch(args: readonly string[], env: NodeJS.ProcessEnv): Program {
    this.program = this.run(['start', '--listen', this.listen, ...args], env);
    return this.program;
  }

  async close(): Promise<void> {
    await this.program?.stop();
    await this.devices.proxy?.close();
    await this.devices.volume?.unmount();
  }
}

function missing(option: keyof HostOptions): never {
  throw new Error(`start the cluster with the option "${option}"`);
}
