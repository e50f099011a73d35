import type { Random } from '../../random.js';
import type { SimCluster } from '../cluster/cluster.js';
import type { Host, Setup } from '../cluster/host.js';
import type { Nemesis } from '../faults/nemesis.js';
import type { Recorder } from '../load/recorder.js';
import type { Workload } from '../load/workload.js';
import type { World } from '../world.js';

/** What the themes of one run share. */
export interface Run {
  readonly world: World;
  readonly random: Random;
  readonly cluster: SimCluster;
  readonly nemesis: Nemesis;
  readonly workload: Workload;
  readonly recorder: Recorder;
  readonly themes: ReadonlySet<Theme>;
}

/** A circumstance that only some runs have, with its own setup, load, fault and checks. */
export interface Theme {
  readonly name: string;
  /** How likely a run is to have it, if the rest allows. */
  readonly chance: number;
  readonly needsPeers?: boolean;
  /** These name themes that are drawn earlier. */
  readonly needs?: readonly Theme[];
  readonly excludes?: readonly Theme[];
  /** Returns the setup that the run should have instead. */
  setUp?(setup: Setup, random: Random): Setup;
  /** Called on a healthy cluster, before the faults and the common load begin. */
  begin(run: Run): Hooks | Promise<Hooks>;
}

/** In the order in which they are called. */
export interface Hooks {
  /** The theme's fault, which the nemesis draws among the others. False if it could not strike. */
  strike?(host: Host): boolean;
  /** The faults end. */
  calm?(): void;
  /** The load has stopped. A last write, and a read of every key, follow. */
  finish?(): Promise<unknown>;
}
