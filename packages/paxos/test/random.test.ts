import { expect, test } from 'vitest';
import { Cluster, change, membershipOf } from './cluster.js';

const SEEDS = Number(process.env.PAXOS_SEEDS ?? 300);

function nextMembership({ version, members, removed }, pick, newId) {
  const voters = members.filter((member) => member.voter).map((member) => member.id);
  const learner = members.find((member) => !member.voter)?.id;
  if (learner) return membershipOf(version + 1, [...voters, learner], [], removed);
  if (voters.length < pick([2, 4, 5])) return membershipOf(version + 1, voters, [newId], removed);
  const leaving = pick(voters);
  const staying = voters.filter((id) => id !== leaving);
  return membershipOf(version + 1, staying, [], [...removed, leaving]);
}

/** Any message may be lost, repeated or overtaken, and any replica may crash, at any step. */
function run(seed) {
  const size = [1, 3, 3, 5][seed % 4];
  const cluster = new Cluster(size, { seed, electionTicks: 3, pipelineSlots: 3, tailBytes: 0 });
  const { random, wire } = cluster;
  const pick = (list) => list[Math.floor(random() * list.length)];
  const reconfigures = seed % 3 === 0;
  const reads = [];
  const copies = new Map();
  const allSound = () =>
    cluster.all.every(({ disk, paxos }) => !disk.repairing && !paxos.repairing);
  let proposed = 0;

  const actions = [
    [300, () => wire.length > 0 && cluster.deliver(wire.shift())],
    [40, () => wire.length > 0 && cluster.deliver(wire.splice(random() * wire.length, 1)[0])],
    [10, () => wire.length > 0 && wire.push(pick(wire))],
    [10, () => wire.shift()],
    [150, (node) => node.sync()],
    [50, (node) => node.paxos.tick()],
    [50, (node) => node.paxos.canPropose && node.paxos.propose(Buffer.from(`v${proposed++}`))],
    [2, (node) => node.start()],
    [2, (node) => node.snapshot()],
    [1, (node) => cluster.isolate(node)],
    [2, (node) => cluster.cutOneWay(node, pick(cluster.all))],
    [2, () => cluster.heal()],
    [2, (node) => node.paxos.leadership?.handOverTo(pick(cluster.all).id)],
    [
      10,
      ({ paxos }) => {
        const { leadership } = paxos;
        const floor = cluster.referee.chosen.length - 1;
        if (leadership) reads.push({ paxos, leadership, round: leadership.requestRound(), floor });
      },
    ],
    [size > 1 && !reconfigures ? 0.5 : 0, (node) => allSound() && node.loseLog()],
    [5, (node) => node.paxos.receiving(pick(cluster.all).id)],
    [2, (node) => node.paxos.pauseAccepting(random() < 0.3)],
    [2, (node) => allSound() && copies.set(node, node.copyDisk())],
    [
      size === 3 && !reconfigures ? 1 : 0,
      (node) => allSound() && copies.has(node) && node.putBack(copies.get(node)),
    ],
    [
      reconfigures ? 10 : 0,
      ({ paxos }) => {
        if (!paxos.canPropose) return;
        paxos.propose(change(nextMembership(paxos.membership, pick, 10 + proposed++)));
      },
    ],
  ];
  const total = actions.reduce((sum, [weight]) => sum + weight, 0);
  const startNewMembers = ({ paxos: { membership } }) => {
    for (const { id } of membership.members) if (!cluster.node(id)) cluster.add(id, membership);
  };

  for (let step = 0; step < 4000; step++) {
    let left = random() * total;
    const [, action] = actions.find(([weight]) => {
      left -= weight;
      return left < 0;
    });
    const node = pick(cluster.all);
    action(node);
    node.step();
    if (reconfigures) cluster.all.forEach(startNewMembers);
    for (const read of reads.splice(0)) {
      if (read.leadership.confirmedRound >= read.round) {
        expect(read.paxos.commitIndex, `seed ${seed}: a stale read`).toBeGreaterThanOrEqual(
          read.floor,
        );
      } else if (read.paxos.leadership === read.leadership) reads.push(read);
    }
  }

  cluster.heal();
  for (const { paxos } of cluster.all) paxos.pauseAccepting(false);
  for (let i = 0; i < 60; i++) {
    cluster.tick();
    cluster.all.forEach(startNewMembers);
  }
  const leader = cluster.elect();
  cluster.propose(leader, 'last');
  cluster.tick(5);
  for (const { id } of leader.paxos.membership.members) {
    expect(cluster.node(id).applied, `seed ${seed}: replica ${id}`).toEqual(
      cluster.referee.chosen.slice(1),
    );
  }
  expect(leader.values.at(-1)).toBe('last');
  return leader.applied.length;
}

test('replicas agree, reads are fresh, and a healed cluster goes on, whatever the schedule', () => {
  let slots = 0;
  for (let seed = 1; seed <= SEEDS; seed++) slots += run(seed);
  expect(slots / SEEDS).toBeGreaterThan(20);
});
