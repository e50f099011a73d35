import { Operator } from '../load/operator.js';
import type { Theme } from './theme.js';

/** The cluster may shrink to one voter, so no replica loses its data. */
export const membershipChanges: Theme = {
  name: 'change the members',
  chance: 0.22,
  begin({ cluster, nemesis, recorder }) {
    nemesis.mayLoseData = false;
    const operator = new Operator(cluster, recorder, 0);
    return { calm: () => operator.keepJoining() };
  },
};

/** Three voters always stay, so that the other two can elect a leader to refill the damaged one. */
export const repairsAmidChanges: Theme = {
  name: 'repair a replica while the members change',
  chance: 0.15,
  needsPeers: true,
  excludes: [membershipChanges],
  begin({ cluster, nemesis, recorder }) {
    const operator = new Operator(cluster, recorder, 3);
    return { strike: (host) => nemesis.damage(host), calm: () => operator.keepJoining() };
  },
};
