import { limits } from '@psmr/core';
import { describe, expect, test } from 'vitest';
import { change, membershipOf } from './cluster.js';
import { BALLOT, bytes, entriesOf, ofType, recipients, Solo } from './solo.js';

/** What the log counts for a value of one letter. */
const ENTRY_BYTES = 257;
const FIVE = { voters: [1, 2, 3, 4, 5] };
const valuesTo = (id, sent) =>
  sent
    .filter(({ to, values }) => to === id && values?.length > 0)
    .map(({ values }) => values.join(''));

function leading(options = {}) {
  const solo = new Solo({ pipelineSlots: 8, ...options });
  return { solo, leadership: solo.lead(), paxos: solo.paxos };
}

describe('choosing', () => {
  test('counts only votes on disk, in this ballot, from voters', () => {
    const { solo, paxos } = leading({ learners: [4] });
    solo.propose('a');
    solo.sync();
    solo.answer(2, 1, { received: 2 });
    solo.answer(3, 2, { ballot: paxos.promised - 1 });
    solo.answer(4, 2);
    solo.answer(9, 2);
    expect(paxos.commitIndex).toBe(1);
    solo.answer(3, 2);
    expect(paxos.commitIndex).toBe(2);
  });

  test('learners do not add up to a quorum, nor stand in the way of one', () => {
    const { solo, paxos } = leading({ learners: [4, 5] });
    solo.propose('a', 'b');
    solo.sync();
    for (const learner of [4, 5]) solo.answer(learner, 2);
    expect(paxos.commitIndex).toBe(1);
    solo.answer(2, 3);
    expect(paxos.commitIndex).toBe(3);
  });

  test('half of the voters are no quorum, and a vote outlasts a restart', () => {
    const { solo, paxos } = leading({ voters: [1, 2, 3, 4] });
    solo.propose('a');
    solo.sync();
    solo.answer(2, 2);
    expect(paxos.commitIndex).toBe(1);
    solo.answer(2, 1);
    solo.answer(2, 1);
    solo.answer(3, 2);
    expect(paxos.commitIndex).toBe(2);
  });

  test('a new leader is established and current only when its no-op is chosen', () => {
    const solo = new Solo({ restored: { entries: entriesOf(BALLOT, 'a') } });
    expect(solo.win()).toMatchObject([2, 3].map((to) => ({ to, firstSlot: 1, values: [] })));
    const { paxos } = solo;
    const round = paxos.leadership.requestRound();
    solo.sync();
    solo.answer(2, 1, { round });
    expect(paxos).toMatchObject({ current: false, leaderId: 1, leadership: { confirmedRound: 0 } });
    solo.answer(2, 2, { round });
    expect(paxos).toMatchObject({ current: true, leadership: { confirmedRound: round } });
  });

  test('a leader stops proposing while its own disk is behind', () => {
    const { solo, paxos } = leading({ unsyncedBytesMax: 2 * ENTRY_BYTES });
    solo.propose('a', 'b');
    expect(paxos.canPropose).toBe(false);
    for (const id of [2, 3]) solo.answer(id, 3);
    expect(paxos.canPropose).toBe(false);
    solo.sync();
    solo.propose('c', 'd');
    solo.sync();
    expect(paxos.canPropose).toBe(true);
  });

  test('what only the leader has on disk still fills the pipeline', () => {
    const { solo, paxos } = leading({ pipelineSlots: 1 });
    solo.propose('a');
    solo.sync();
    expect(paxos.canPropose).toBe(false);
  });

  test.each([0, 1])('what is in flight fits in a promise, however long the pipeline', (writes) => {
    const { solo, paxos } = leading({ pipelineSlots: 100, unsyncedBytesMax: 2 ** 40 });
    // Only its length is looked at.
    const value = { length: limits.commandBytesMax };
    let count = 0;
    for (; paxos.canPropose; count++) {
      paxos.propose(value);
      solo.flush();
      solo.sync(writes);
    }
    expect(count).toBe(4);
  });
});

describe('read rounds', () => {
  test('run one at a time, and each needs a quorum of answers to itself', () => {
    const { solo, leadership } = leading(FIVE);
    expect(leadership.requestRound()).toBe(1);
    expect(solo.flush()).toMatchObject(Array(4).fill({ round: 1 }));
    expect(leadership.requestRound()).toBe(2);
    expect(solo.answer(2, 1, { round: 1 })).toEqual([]);
    solo.answer(2, 1, { round: 0 });
    expect(solo.answer(3, 1, { round: 1 })).toMatchObject(Array(4).fill({ round: 2 }));
    solo.answer(4, 1, { round: 2 });
    expect(leadership.confirmedRound).toBe(1);
    expect(solo.answer(5, 1, { round: 2 })).toEqual([]);
    expect(leadership.confirmedRound).toBe(2);
  });

  test('a single voter confirms one by itself', () => {
    const solo = new Solo({ voters: [1] });
    for (let i = 0; i < 3; i++) solo.sync();
    const round = solo.paxos.leadership.requestRound();
    solo.flush();
    expect(solo.paxos.leadership.confirmedRound).toBe(round);
  });
});

describe('sending', () => {
  test('values go in bounded messages, with what is chosen, as far as the window reaches', () => {
    const { solo } = leading({
      messageBytesMax: 2 * ENTRY_BYTES,
      unsyncedBytesMax: 3 * ENTRY_BYTES,
    });
    expect(valuesTo(2, solo.propose(...'abc'))).toEqual(['ab', 'c']);
    solo.sync();
    expect(solo.propose(...'def')).toEqual([]);
    expect(solo.answer(2, 2, { received: 4 })).toMatchObject([
      { firstSlot: 5, values: bytes('d'), commitIndex: 2 },
    ]);
  });

  test('the window of a follower that lost its log starts at what it has now', () => {
    const { solo } = leading({ unsyncedBytesMax: 2 * ENTRY_BYTES });
    for (const [i, value] of [...'abc'].entries()) {
      solo.propose(value);
      solo.sync();
      solo.answer(2, i + 2);
    }
    expect(valuesTo(2, solo.answer(2, 1, { brokenStream: 1 }))).toEqual(['ab']);
  });

  test('a full follower still gets heartbeats', () => {
    const { solo } = leading();
    solo.answer(2, 1, { full: true });
    expect(recipients(solo.tick())).toEqual([2, 3]);
  });

  test('values serve as the heartbeat', () => {
    const { solo, paxos } = leading();
    paxos.propose(Buffer.from('a'));
    expect(recipients(solo.tick())).toEqual([2, 3]);
    expect(solo.flush()).toEqual([]);
  });

  test('one loss causes one rewind, to what has arrived', () => {
    const { solo } = leading();
    const [{ stream }] = solo.propose(...'abc');
    const gap = { received: 2, brokenStream: stream };
    expect(valuesTo(2, solo.answer(2, 1, gap))).toEqual(['bc']);
    expect(solo.answer(2, 1, gap)).toEqual([]);
    expect(solo.answer(2, 1, { received: 2 })).toEqual([]);
  });

  test('what a follower turns out to have is skipped', () => {
    const solo = new Solo({ restored: { entries: entriesOf(BALLOT, 'a', 'b') } });
    solo.win();
    expect(valuesTo(2, solo.answer(2, 0, { received: 1 }))).toEqual(['b']);
  });

  test('a follower that has been silent for a timeout gets no values until it answers', () => {
    const { solo } = leading();
    solo.tick(9);
    expect(valuesTo(2, solo.propose('a'))).toEqual(['a']);
    solo.tick();
    expect(solo.propose('b')).toEqual([]);
    expect(valuesTo(2, solo.answer(2, 2))).toEqual(['b']);
  });

  test('a full follower gets only what a new leader needs to be established', () => {
    const solo = new Solo({ restored: { commitIndex: 1, entries: entriesOf(BALLOT, 'a', 'b') } });
    solo.win();
    solo.sync();
    expect(solo.answer(2, 0, { full: true, brokenStream: 1 })).toEqual([]);
    expect(valuesTo(3, solo.answer(3, 1, { full: true }))).toEqual(['b']);
  });
});

describe('a follower behind the snapshot', () => {
  /** Replica 3 has slot 1 only, and the leader has a snapshot of slot 4. */
  function compacted(retainedBytesMax) {
    const { solo, paxos, leadership } = leading({ tailBytes: 0, electionTicks: 1 });
    const write = (value) => {
      const slot = paxos.propose(Buffer.from(value));
      solo.flush();
      solo.sync();
      solo.answer(2, slot);
      solo.apply();
      paxos.compact(slot, retainedBytesMax);
    };
    for (const value of 'abc') write(value);
    const wait = (ticks) => {
      for (let i = 0; i < ticks; i++) {
        solo.answer(2, paxos.commitIndex);
        solo.tick();
      }
    };
    return { solo, leadership, write, wait };
  }

  test.each([
    { silentTicks: 10, retained: 3, values: ['abc'] },
    { silentTicks: 11, retained: 3, values: [] },
    { silentTicks: 0, retained: 2, values: [] },
  ])('is kept the log for a while, within a bound: %j', ({ silentTicks, retained, values }) => {
    const { solo, wait } = compacted(retained * ENTRY_BYTES);
    wait(silentTicks);
    expect(valuesTo(3, solo.answer(3, 1, { brokenStream: 1 }))).toEqual(values);
  });

  test.each([
    { silentTicks: 120, values: ['d'] },
    { silentTicks: 121, values: [] },
  ])('is offered it, and kept the log after it for longer: %j', ({ silentTicks, values }) => {
    const { solo, leadership, write, wait } = compacted(10_000);
    wait(11);
    solo.answer(3, 3, { brokenStream: 1 });
    expect(leadership.caughtUp(3)).toBe(false);
    expect(ofType('offer', solo.tick(1, 3))).toMatchObject([{ to: 3, slot: 4 }]);
    write('d');
    expect(ofType('offer', solo.tick(1, 3))).toMatchObject([{ to: 3, slot: 4 }]);
    expect(ofType('offer', solo.tick())).toEqual([]);
    wait(silentTicks - 1);
    expect(valuesTo(3, solo.answer(3, 4))).toEqual(values);
  });
});

test('a follower whose disk is behind the compacted log is sent whole messages', () => {
  const { solo, paxos } = leading({ tailBytes: 0 });
  solo.propose('a');
  solo.sync();
  solo.answer(2, 2);
  solo.apply();
  paxos.compact(2);
  expect(valuesTo(3, solo.propose('b', 'c'))).toEqual(['bc']);
});

describe('a goal for a repair', () => {
  test('is the last slot proposed, chosen or not', () => {
    const { solo } = leading();
    solo.propose('a');
    expect(solo.answer(2, 1, { repair: 7, repairing: true })).toMatchObject([
      { to: 2, type: 'repairGoal', repair: 7, slot: 2, confirmed: false },
    ]);
  });

  test('is confirmed only by a round that began after the attempt', () => {
    const { solo, leadership } = leading();
    const ask = (repair) => ofType('repairGoal', solo.answer(2, 1, { repair, distrusted: true }));
    leadership.requestRound();
    solo.flush();
    expect(ask(7)).toEqual([]);
    solo.answer(3, 1, { round: 1 });
    expect(ask(7)).toEqual([]);
    solo.answer(3, 1, { round: 2 });
    expect(ask(7)).toMatchObject([{ confirmed: true }]);
    expect(ask(8)).toEqual([]);
  });
});

describe('a change of membership', () => {
  const replacement = change(membershipOf(1, [1, 2, 4], [], [3]));

  test('once chosen, stops everything until the new voters have promised', () => {
    const { solo, paxos, leadership } = leading();
    solo.propose(replacement);
    solo.sync();
    expect(paxos.canPropose).toBe(false);
    const sent = solo.answer(2, 2);
    expect(recipients(ofType('prepare', sent))).toEqual([2, 4]);
    expect(recipients(ofType('accept', sent))).toEqual([2, 4]);
    expect([paxos.canPropose, leadership.established]).toEqual([false, false]);
    expect(solo.answer(2, 2, { repair: 7 })).toEqual([]);
    expect(solo.tick(5).filter((message) => message.campaigning)).toEqual([]);
    expect(valuesTo(2, solo.promise(4, entriesOf(5, 'found')))).toEqual(['found']);
    expect(paxos.leadership).toBe(leadership);
  });

  test('that phase 1 finds is proposed with nothing after it', () => {
    const solo = new Solo({ restored: { entries: entriesOf(BALLOT, 'a', replacement, 'b') } });
    solo.win();
    expect(solo.changes.at(-1).acceptances.map(({ values }) => values)).toEqual([
      bytes('a'),
      [replacement],
    ]);
    expect(solo.paxos.canPropose).toBe(false);
    // The slot after the change may have been chosen, so no goal can be named yet.
    expect(ofType('repairGoal', solo.answer(2, 0, { repair: 7 }))).toEqual([]);
  });

  test.each([true, false])('that removes the leader is announced before it goes (%s)', (able) => {
    const { solo, paxos } = leading();
    solo.propose(change(membershipOf(1, [2], [], [1, 3])));
    solo.sync();
    const sent = solo.answer(2, 2, { repairing: !able });
    expect(sent.map(({ type }) => type)).toEqual(able ? ['accept', 'takeOver'] : ['accept']);
    expect(sent[0].commitIndex).toBe(2);
    expect(paxos.leadership).toBeUndefined();
  });
});

describe('what a leader knows of its followers', () => {
  test('one is caught up if it is sound and within a message of what is chosen', () => {
    const { solo, leadership } = leading({ messageBytesMax: ENTRY_BYTES });
    solo.propose(...'abc');
    solo.sync();
    solo.answer(2, 3);
    const caughtUp = (synced, fields = {}) => {
      solo.answer(3, synced, fields);
      return leadership.caughtUp(3);
    };
    expect([caughtUp(2), caughtUp(1)]).toEqual([true, false]);
    expect([caughtUp(3, { full: true }), caughtUp(3, { repairing: true })]).toEqual([false, false]);
    expect(leadership.caughtUp(9)).toBe(false);
  });

  test('one is not caught up before it has answered, nor without the opening no-op', () => {
    const solo = new Solo();
    solo.win();
    const { leadership } = solo.paxos;
    solo.sync();
    solo.answer(2, 0);
    expect([leadership.caughtUp(2), leadership.caughtUp(3)]).toEqual([true, false]);
    solo.answer(3, 1);
    expect(leadership.caughtUp(2)).toBe(false);
  });

  test('the successor is the voter that has most on disk now', () => {
    const { solo, leadership } = leading({ learners: [4] });
    solo.propose(...'abc');
    for (const [id, synced] of [
      [2, 3],
      [3, 2],
      [4, 4],
    ])
      solo.answer(id, synced);
    expect(leadership.successor()).toBe(2);
    solo.answer(2, 1);
    expect(leadership.successor()).toBe(3);
  });

  test('it supports no probe, and steps down after two timeouts without a quorum', () => {
    const { solo, paxos } = leading();
    expect(solo.hear(2, { type: 'probe', attempt: 1, commitIndex: 1 })).toEqual([]);
    solo.tick(19);
    expect(paxos.leadership).toBeDefined();
    solo.tick();
    expect(paxos.leadership).toBeUndefined();
  });
});

describe('patience', () => {
  test('a leader whose last term chose nothing waits twice as long for its followers', () => {
    const solo = new Solo();
    const lengths = [1, 2].map(() => {
      solo.win();
      solo.sync();
      return solo.ticksTo('probe') - 15;
    });
    expect(lengths).toEqual([20, 40]);
  });

  test('a leader whose disk is always busy, but not stalled, stays', () => {
    const { solo, paxos, leadership } = leading();
    for (let slot = 2; slot < 30; slot++) {
      solo.propose('a');
      for (const id of [2, 3]) solo.answer(id, slot);
      solo.tick(5);
      solo.sync();
    }
    expect(paxos.leadership).toBe(leadership);
  });

  test('a leader whose disk is stalled stays if the others could not hold an election', () => {
    const { solo, paxos, leadership } = leading({ electionTicks: 2 });
    solo.propose('a');
    solo.answer(3, 2);
    for (let tick = 0; tick < 25; tick++) {
      solo.answer(2, 2);
      solo.tick();
    }
    expect(paxos.leadership).toBe(leadership);
  });
});

describe('a hand-over', () => {
  test('asks once, when all is chosen and the successor has it on disk', () => {
    for (const successorFirst of [true, false]) {
      const { solo, leadership } = leading(FIVE);
      solo.propose('a');
      leadership.handOverTo(2);
      const voters = successorFirst ? [2, 3, 4] : [3, 4, 5, 2];
      const asked = voters.map((id) => ofType('takeOver', solo.answer(id, 2)));
      expect(asked.pop()).toMatchObject([{ to: 2, commitIndex: 2 }]);
      leadership.handOverTo(2);
      expect([...asked.flat(), ...solo.flush()]).toEqual([]);
    }
  });

  test.each([
    { lacking: 'ab', answers: true, receiving: true, lapsesAt: undefined },
    { lacking: 'abc', answers: true, receiving: true, lapsesAt: 11 },
    { lacking: 'ab', answers: true, receiving: false, lapsesAt: 11 },
    { lacking: 'ab', answers: false, receiving: true, lapsesAt: 20 },
  ])(
    'waits only while the last values are arriving: %j',
    ({ lacking, answers, receiving, lapsesAt }) => {
      const { solo, paxos, leadership } = leading({ pipelineSlots: 2 });
      for (const value of lacking) {
        solo.sync();
        solo.answer(3, paxos.commitIndex + 1 - Number(value === 'a'));
        solo.propose(value);
      }
      leadership.handOverTo(2);
      let lapsedAt: number | undefined;
      for (let tick = 1; tick < 25; tick++) {
        if (answers || tick === 1) solo.answer(2, 1, { receiving });
        solo.answer(3, paxos.commitIndex);
        solo.tick();
        if (!leadership.handingOver) lapsedAt ??= tick;
      }
      expect(lapsedAt).toBe(lapsesAt);
    },
  );
});

test("a follower's first answer says where its values start, although it has seen no gap", () => {
  const solo = new Solo({ restored: { commitIndex: 2, entries: entriesOf(BALLOT, 'a', 'b') } });
  solo.win();
  const sent = solo.answer(2, 1, { receiving: true });
  expect(sent.filter(({ values }) => values?.length > 0)).toMatchObject([{ to: 2, firstSlot: 2 }]);
  expect(valuesTo(2, solo.answer(2, 1, { brokenStream: 1 }))).toEqual([]);
});
