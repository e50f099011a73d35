import { setTimeout as sleep } from 'node:timers/promises';
import type { LocalCluster } from '../local/index.js';
import type { Random } from '../random.js';
import type { Refusals } from './refusals.js';

const HOUR_MS = 3_600_000;
const CLOCK_JUMPS_MS = [10_000, 3 * HOUR_MS, 24 * HOUR_MS, 365 * 24 * HOUR_MS];
/** A replica ignores a jump of its own clock for this long. Some jumps must last longer. */
const CLOCK_DISTRUST_MS = 10_000;

/** What all the faults of a run share. */
export interface Stage {
  readonly cluster: LocalCluster;
  readonly random: Random;
  readonly refusals: Refusals;
  /** Rejects unless the cluster soon serves writes again. */
  recovery(): Promise<void>;
}

interface Scene extends Stage {
  readonly victim: number;
  readonly others: number[];
  /** Lets the fault last for a while. */
  hold(): Promise<void>;
}

export interface Fault {
  readonly name: string;
  readonly weight: number;
  /** It needs each replica to have a small disk of its own. */
  readonly fillsDisks?: boolean;
  /** Strikes, and then mends. */
  play(scene: Scene): Promise<void>;
}

const restart = async (scene: Scene, ids: number[], signal: NodeJS.Signals): Promise<void> => {
  checkAlive(scene.cluster);
  await Promise.all(ids.map((id) => scene.cluster.kill(id, signal)));
  await scene.hold();
  for (const id of ids) scene.cluster.launch(id);
};

const cut = async (
  { cluster, hold }: Scene,
  links: [from: number, to: number][],
): Promise<void> => {
  for (const [from, to] of links) cluster.cutOneWay(from, to);
  await hold();
  cluster.heal();
};

const linksOf = ({ victim, others }: Scene): [number, number][] =>
  others.flatMap((other): [number, number][] => [
    [victim, other],
    [other, victim],
  ]);

/** The faults below take seconds to bite. `meanwhile` adds a second fault in the middle. */
const linger = async (scene: Scene, meanwhile = scene.hold): Promise<void> => {
  await scene.hold();
  await meanwhile();
  await scene.hold();
};

const throttle = async (scene: Scene, meanwhile?: () => Promise<void>): Promise<void> => {
  const { cluster, random } = scene;
  const around = linksOf(scene).map(([from, to]) => cluster.link(from, to));
  const bitsPerSecond = random.pick([10e6, 25e6, 100e6]);
  for (const link of random.pick([cluster.links, around])) link.bitsPerSecond = bitsPerSecond;
  await linger(scene, meanwhile);
  // The links are still slow: a cluster must serve at any bandwidth, not only wait for a better one.
  await scene.recovery();
  cluster.heal();
};

const fillDisks = (scene: Scene, ids: number[], meanwhile?: () => Promise<void>): Promise<void> =>
  scene.refusals.whileDiskIsFull(async () => {
    const volumes = ids.map((id) => scene.cluster.host(id).volume);
    await Promise.all(volumes.map((volume) => volume.fill()));
    await linger(scene, meanwhile);
    await Promise.all(volumes.map((volume) => volume.free()));
    await scene.recovery();
  });

const jumpClock = async (scene: Scene, meanwhile?: () => Promise<void>): Promise<void> => {
  const { cluster, victim, random } = scene;
  const { clock } = cluster.host(victim);
  clock.setOffset(random.pick(CLOCK_JUMPS_MS) * random.pick([1, 1, -1]));
  if (random.chance(0.3)) await sleep(CLOCK_DISTRUST_MS);
  await linger(scene, meanwhile);
  await scene.recovery();
  clock.setOffset(0);
};

const crashOf = (scene: Scene, id: number) => (): Promise<void> => restart(scene, [id], 'SIGKILL');

export const faults: readonly Fault[] = [
  { name: 'kill -9', weight: 4, play: (scene) => restart(scene, [scene.victim], 'SIGKILL') },
  { name: 'kill -9 all', weight: 1, play: (scene) => restart(scene, scene.cluster.ids, 'SIGKILL') },
  { name: 'SIGTERM', weight: 1, play: (scene) => restart(scene, [scene.victim], 'SIGTERM') },
  {
    name: 'SIGSTOP',
    weight: 3,
    async play({ cluster, victim, hold }) {
      cluster.program(victim).process.kill('SIGSTOP');
      await hold();
      cluster.program(victim).process.kill('SIGCONT');
    },
  },
  { name: 'isolate', weight: 3, play: (scene) => cut(scene, linksOf(scene)) },
  {
    name: 'cut some links one way',
    weight: 2,
    play: (scene) =>
      cut(
        scene,
        linksOf(scene).filter(() => scene.random.chance(0.5)),
      ),
  },
  {
    name: 'isolate, and kill -9 another',
    weight: 1,
    async play(scene) {
      await Promise.all([
        cut(scene, linksOf(scene)),
        restart(scene, scene.others.slice(0, 1), 'SIGKILL'),
      ]);
    },
  },
  {
    name: 'replace',
    weight: 1,
    async play({ cluster, victim }) {
      await cluster.settled();
      await cluster.add(Math.max(...cluster.ids) + 1);
      await cluster.settled();
      await cluster.remove(victim);
    },
  },
  { name: 'throttle links', weight: 2, play: (scene) => throttle(scene) },
  {
    name: 'throttle links, and kill -9',
    weight: 1,
    play: (scene) => throttle(scene, crashOf(scene, scene.victim)),
  },
  {
    name: 'fill a disk',
    weight: 1,
    fillsDisks: true,
    play: (scene) => fillDisks(scene, [scene.victim]),
  },
  {
    name: 'fill all disks',
    weight: 1,
    fillsDisks: true,
    play: (scene) => fillDisks(scene, scene.cluster.ids),
  },
  {
    name: 'fill a disk, and kill -9',
    weight: 1,
    fillsDisks: true,
    play: (scene) => fillDisks(scene, [scene.victim], crashOf(scene, scene.victim)),
  },
  { name: 'jump a clock', weight: 2, play: (scene) => jumpClock(scene) },
  {
    name: 'jump a clock, and kill -9 any',
    weight: 1,
    play: (scene) => jumpClock(scene, crashOf(scene, scene.random.pick(scene.cluster.ids))),
  },
];

/** Resolves with the id of the replica that was struck. */
export async function wreak(fault: Fault, stage: Stage): Promise<number> {
  const { cluster, random } = stage;
  const victim = random.chance(0.6) ? await cluster.leader() : random.pick(cluster.ids);
  const others = cluster.ids.filter((id) => id !== victim);
  const hold = (): Promise<void> => sleep(random.between(100, 2500));
  await fault.play({ ...stage, victim, others, hold });
  return victim;
}

/** Call it when no fault holds a replica down. One that is down has then stopped by itself. */
export function checkAlive(cluster: LocalCluster): void {
  for (const id of cluster.ids) {
    const { alive, stderr } = cluster.program(id);
    if (alive) continue;
    throw new Error(`replica ${id} stopped by itself: ${stderr.trim().split('\n').at(-1)}`);
  }
}
