import type { Host } from '../cluster/host.js';
import { FIRST_JOINER_ID } from '../load/operator.js';
import type { Theme } from './theme.js';

const isHeldBack = (host: Host): boolean => host.replicaOptions.maxLevel === 1;

/** Every founder begins at level 1. The level must rise when the last is upgraded, and no sooner. */
export const upgrade: Theme = {
  name: 'upgrade a replica',
  chance: 0.12,
  setUp: (setup) => ({
    ...setup,
    prepare(host) {
      if (host.id < FIRST_JOINER_ID) host.replicaOptions = { maxLevel: 1 };
    },
  }),
  begin({ cluster, nemesis }) {
    cluster.monitor((host) => {
      const { level = 1, membership } = cluster.report(host) ?? {};
      const isMember = ({ id }: Host) => membership?.members.some((member) => member.id === id);
      const behind = level > 1 && cluster.hosts.filter(isHeldBack).find(isMember);
      if (behind) throw new Error(`level: it rose before replica ${behind.id} was upgraded`);
    });
    const upgradeOne = (preferred?: Host): boolean => {
      const behind = cluster.hosts.filter(isHeldBack);
      const host = behind.find((one) => one === preferred) ?? behind[0];
      if (!host) return false;
      nemesis.crash(host, 'kill', 300);
      host.replicaOptions = {};
      return true;
    };
    return {
      strike: upgradeOne,
      async finish() {
        while (upgradeOne()) await cluster.settled();
        await cluster.until('the level has risen', () => {
          const { leader } = cluster;
          return leader && cluster.report(leader)?.level === 2;
        });
      },
    };
  },
};
