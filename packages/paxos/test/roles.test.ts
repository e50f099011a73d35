import { describe, expect, test } from 'vitest';
import { change, membershipOf } from './cluster.js';
import { accept, BALLOT, ofType, recipients, Solo } from './solo.js';

test('each timeout begins a new round of probes, in which earlier support does not count', () => {
  const solo = new Solo();
  const [{ attempt }] = solo.tick(3);
  const fresh = () => solo.tick().filter((probe) => probe.attempt !== attempt);
  expect(solo.ticksTo('probe', fresh)).toBe(15);
  solo.hear(2, { type: 'support', attempt, promised: 0 });
  expect(solo.paxos.promised).toBe(0);
});

test('a paused follower waits two timeouts longer before it probes', () => {
  const solo = new Solo();
  solo.paxos.pauseAccepting(true);
  solo.hear(2, accept());
  expect(solo.ticksTo('probe')).toBe(35);
});

describe('a replica that has promised a candidate', () => {
  function waiting() {
    const solo = new Solo();
    solo.hear(2, { type: 'prepare', ballot: BALLOT, commitIndex: 0 });
    solo.sync();
    return solo;
  }

  test.each([
    ['installs a snapshot', (paxos) => paxos.installSnapshot(5)],
    ['is distrusted', (paxos) => paxos.distrustVotes(0)],
  ])('still waits for its large message after it %s', (_, act) => {
    const solo = waiting();
    act(solo.paxos);
    expect(ofType('probe', solo.tick(50, 2))).toEqual([]);
    expect(solo.paxos.leaderId).toBe(2);
  });

  test('waits no longer once the candidate has gone back to probing', () => {
    const solo = waiting();
    solo.hear(2, { type: 'probe', attempt: 1, commitIndex: 0 });
    expect(solo.ticksTo('probe', () => solo.tick(1, 2))).toBe(15);
  });
});

describe('a leader that runs phase 1 among new voters', () => {
  const VOTERS = [1, 2, 3, 4, 5];

  function reconfiguring() {
    const solo = new Solo({ voters: [1, 2, 3, 4], learners: [5] });
    solo.lead();
    solo.propose(change(membershipOf(1, VOTERS)));
    solo.sync();
    for (const id of solo.peers) solo.answer(id, 2);
    return solo;
  }

  function ticksAsLeader(solo, step) {
    let ticks = 0;
    for (; solo.paxos.leadership && ticks < 100; ticks++) step();
    return ticks;
  }

  test('goes on sending heartbeats, and asks again for the promises', () => {
    const solo = reconfiguring();
    expect(recipients(ofType('accept', solo.tick()))).toEqual([2, 3, 4, 5]);
    expect(solo.ticksTo('prepare')).toBe(4);
  });

  test('steps down if they answer heartbeats but do not promise', () => {
    const solo = reconfiguring();
    const step = () => {
      solo.tick();
      for (const id of solo.peers) solo.answer(id, 2);
    };
    expect(ticksAsLeader(solo, step)).toBe(21);
  });

  test('steps down if it loses its quorum, even while one promise is arriving', () => {
    const solo = reconfiguring();
    expect(ticksAsLeader(solo, () => solo.tick(1, 2))).toBe(20);
  });
});
