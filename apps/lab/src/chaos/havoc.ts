import { setTimeout as sleep } from 'node:timers/promises';
import type { LocalCluster } from '../local/index.js';
import type { Random } from '../random.js';

interface Scene {
  readonly cluster: LocalCluster;
  readonly victim: number;
  readonly others: number[];
  readonly random: Random;
  /** Lets the fault last for a while. */
  hold(): Promise<void>;
}

interface Fault {
  readonly name: string;
  readonly weight: number;
  /** Strikes, and then mends. */
  play(scene: Scene): Promise<void>;
}

const restart = async (scene: Scene, ids: number[], signal: NodeJS.Signals): Promise<void> => {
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
];

export async function wreak(fault: Fault, cluster: LocalCluster, random: Random): Promise<number> {
  const victim = random.chance(0.6) ? await cluster.leader() : random.pick(cluster.ids);
  const others = cluster.ids.filter((id) => id !== victim);
  const hold = (): Promise<void> => sleep(random.between(100, 2500));
  await fault.play({ cluster, victim, others, random, hold });
  return victim;
}
