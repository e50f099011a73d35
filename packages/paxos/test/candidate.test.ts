import { describe, expect, test } from 'vitest';
import { change, membershipOf } from './cluster.js';
import { accept, BALLOT, ballotOf, bytes, entriesOf, ofType, recipients, Solo } from './solo.js';

const FIVE = { voters: [1, 2, 3, 4, 5] };
const LATER = ballotOf(5, 3);
const teach = (firstSlot, values, promised = 0) => ({ type: 'teach', promised, firstSlot, values });
const logOf = (solo) =>
  solo.changes.flatMap((changes) => changes.acceptances.flatMap((one) => one.values.map(String)));

describe('probing', () => {
  test('goes on at each tick, to those that have not answered, and changes nothing', () => {
    const solo = new Solo(FIVE);
    expect(solo.tick(2)).toEqual([]);
    const sent = solo.tick();
    expect(sent).toMatchObject([2, 3, 4, 5].map((to) => ({ to, commitIndex: 0, patient: true })));
    const [{ attempt }] = sent;
    solo.hear(2, { type: 'refuse', promised: 0 });
    solo.hear(2, { type: 'support', attempt, promised: 0 });
    solo.hear(3, { type: 'support', attempt: attempt + 1, promised: 0 });
    expect(recipients(solo.tick())).toEqual([3, 4, 5]);
    expect(solo.changes).toEqual([]);
  });

  test('says what is chosen, not what is accepted, and forgets the leader', () => {
    const solo = new Solo();
    solo.hear(2, accept({ values: bytes('a', 'b'), commitIndex: 1 }));
    solo.sync();
    solo.ticksTo('probe');
    expect([solo.last.commitIndex, solo.paxos.leaderId]).toEqual([1, undefined]);
  });

  test('ends when a leader is heard', () => {
    const solo = new Solo({ restored: {} });
    solo.tick(3);
    solo.hear(2, accept());
    expect(solo.ticksTo('probe')).toBe(15);
  });

  test('skips a peer until what is arriving from it has ended or stalled', () => {
    const solo = new Solo({ restored: { promised: LATER } });
    solo.tick(3);
    expect(recipients(solo.tick(1, 2))).toEqual([3]);
    solo.hear(2, accept());
    expect(recipients(solo.tick())).toEqual([2, 3]);
    // The accepts of a deposed leader are a backlog that its answer is behind.
    solo.hear(2, accept({ values: bytes('a') }));
    expect(solo.ticksTo('probe', () => solo.tick().filter(({ to }) => to === 2))).toBe(12);
  });

  test('leads to a ballot above all that the supporters and the replica have promised', () => {
    for (const [own, theirs] of [
      [0, LATER],
      [LATER, 0],
    ]) {
      const solo = new Solo({ restored: { promised: own } });
      solo.support(theirs);
      expect(solo.paxos.promised).toBe(ballotOf(6, 1));
    }
  });

  test.each([
    ['a learner', { voters: [2, 3], learners: [1] }],
    ['a replica under repair', { restored: { repairing: true } }],
  ])('%s does not stand', (_, options) => {
    const solo = new Solo(options);
    solo.support();
    expect(solo.changes).toEqual([]);
  });
});

describe('being taught', () => {
  test("a prober promises the teacher's ballot, learns, and asks for more", () => {
    const solo = new Solo();
    solo.tick(3);
    expect(solo.hear(2, teach(1, bytes('a'), LATER))[0]).toMatchObject({
      type: 'probe',
      commitIndex: 1,
    });
    expect(solo.paxos.promised).toBe(LATER);
    expect(solo.hear(2, teach(1, bytes('a')))).toEqual([]);
    expect(solo.hear(2, teach(3, bytes('c')))).toEqual([]);
    solo.hear(2, teach(1, bytes('a', 'b')));
    expect(solo.apply()).toEqual(['a', 'b']);
  });

  test('only the taught slots become chosen', () => {
    const solo = new Solo();
    solo.hear(2, accept({ values: bytes('a', 'b') }));
    solo.sync();
    solo.tick(15);
    solo.hear(3, teach(1, bytes('a'), BALLOT));
    expect(solo.apply()).toEqual(['a']);
  });

  test('a follower is not taught', () => {
    const solo = new Solo();
    solo.hear(2, accept());
    solo.hear(3, teach(1, bytes('a'), LATER));
    expect(solo.paxos).toMatchObject({ promised: BALLOT, commitIndex: 0 });
  });

  test('a candidate asks only its teacher again, and keeps what the others promised', () => {
    const solo = new Solo(FIVE);
    solo.campaign();
    solo.promise(2, entriesOf(BALLOT, 'x', 'b'));
    solo.hear(3, teach(1, bytes('a')));
    expect(solo.sync()).toMatchObject([{ type: 'prepare', to: 3, commitIndex: 1 }]);
    solo.promise(5, [], { commitIndex: 2 });
    expect(solo.paxos.leadership).toBeUndefined();
    solo.promise(4, entriesOf(BALLOT, 'x', 'b', 'c'), { commitIndex: 0 });
    expect(solo.paxos.leadership).toBeDefined();
    solo.sync();
    expect(logOf(solo).slice(0, 3)).toEqual(['a', 'b', 'c']);
  });

  test('a value that was promised before a lesson is proposed in its own slot', () => {
    const solo = new Solo(FIVE);
    solo.campaign();
    solo.promise(2, entriesOf(BALLOT, 'x', 'b'));
    solo.hear(3, teach(1, bytes('a')));
    solo.sync();
    solo.promise(3);
    solo.sync();
    expect(logOf(solo).slice(0, 2)).toEqual(['a', 'b']);
  });

  test('so is one that was promised before two lessons', () => {
    const solo = new Solo(FIVE);
    solo.campaign();
    solo.promise(2, entriesOf(BALLOT, 'x', 'y', 'c', 'd'));
    for (const [i, value] of ['a', 'b'].entries()) {
      solo.hear(3, teach(1 + i, bytes(value)));
      solo.sync();
    }
    solo.promise(3);
    solo.sync();
    expect(logOf(solo).slice(0, 4)).toEqual(['a', 'b', 'c', 'd']);
  });

  test('a candidate that learns of its own removal gives up', () => {
    const solo = new Solo();
    solo.campaign();
    solo.hear(3, teach(1, [change(membershipOf(1, [2, 3], [], [1]))]));
    expect(ofType('prepare', solo.sync())).toEqual([]);
  });
});

describe('a campaign', () => {
  test('asks the voters once its own ballot is on disk, and cannot win before', () => {
    const solo = new Solo({ learners: [4], restored: { entries: entriesOf(BALLOT, 'a') } });
    expect([...solo.support(), ...solo.tick(30)]).toEqual([]);
    const prepare = { type: 'prepare', commitIndex: 0, ballots: [BALLOT], patient: true };
    expect(solo.sync()).toMatchObject([
      { to: 2, ...prepare },
      { to: 3, ...prepare },
    ]);

    const hasty = new Solo();
    hasty.support();
    for (const id of [2, 3]) hasty.promise(id);
    expect(hasty.paxos.leadership).toBeUndefined();
  });

  test('that is outbid before it begins asks nobody', () => {
    const solo = new Solo();
    solo.support();
    solo.hear(2, { type: 'refuse', promised: LATER });
    expect(solo.sync()).toEqual([]);
  });

  test('counts neither a learner nor a promise of another ballot', () => {
    const solo = new Solo({ learners: [4] });
    solo.campaign();
    solo.promise(4);
    solo.promise(2, [], { ballot: solo.paxos.promised - 1 });
    expect(solo.paxos.leadership).toBeUndefined();
  });

  test('proposes for each slot the value of the highest ballot, then a no-op', () => {
    const solo = new Solo({ ...FIVE, restored: { entries: entriesOf(5, 'own', 'own') } });
    solo.campaign();
    solo.promise(2, [...entriesOf(4, 'lower'), ...entriesOf(7, 'highest', 'last')]);
    solo.promise(3, [
      { ballot: 5, value: Buffer.alloc(0), omitted: true },
      ...entriesOf(6, 'higher'),
    ]);
    expect(logOf(solo)).toEqual(['own', 'highest', 'last', '']);
  });

  test('does not count a promise that leaves out a value that it needs', () => {
    const solo = new Solo();
    solo.campaign();
    solo.promise(2, [{ ballot: 5, value: Buffer.alloc(0), omitted: true }]);
    expect(solo.paxos.leadership).toBeUndefined();
  });

  test('asks again each half timeout, except those that have promised or are sending', () => {
    const solo = new Solo(FIVE);
    solo.campaign();
    solo.promise(2);
    expect(solo.tick(4, 3)).toEqual([]);
    const sent = solo.tick(1, 3);
    expect(recipients(ofType('prepare', sent))).toEqual([4, 5]);
    const heartbeat = { values: [], campaigning: true };
    expect(ofType('accept', sent)).toMatchObject(Array(4).fill(heartbeat));
    expect(solo.ticksTo('prepare')).toBe(5);
  });

  test("keeps a voter quiet without becoming its leader, and supports nobody's probe", () => {
    const voter = new Solo();
    expect(voter.hear(2, accept({ campaigning: true }))).toEqual([]);
    expect(voter.paxos.leaderId).toBeUndefined();
    expect(voter.ticksTo('probe')).toBe(15);

    const candidate = new Solo();
    candidate.campaign();
    expect(candidate.hear(2, { type: 'probe', attempt: 1, commitIndex: 0 })).toEqual([]);
  });

  /** How many more ticks a campaign lasts: the next probe comes 15 ticks after its end. */
  const lengthOf = (solo) => solo.ticksTo('probe') - 15;

  test('lasts twice as long each time, until a slot is chosen', () => {
    const solo = new Solo();
    const next = () => {
      solo.campaign();
      return lengthOf(solo);
    };
    expect([next(), next(), next()]).toEqual([21, 41, 81]);
    solo.hear(3, accept({ ballot: LATER, values: bytes('a', 'b'), commitIndex: 1 }));
    solo.sync();
    expect([next(), next()]).toEqual([21, 41]);
  });

  test('lasts at most 64 times as long', () => {
    const solo = new Solo({ electionTicks: 1 });
    const lengths = Array.from({ length: 8 }, () => {
      solo.campaign();
      return solo.ticksTo('probe');
    });
    expect(lengths.slice(-3)).toEqual([66, 130, 130]);
  });

  test('allows for a slow disk, and for the time that an awaited answer takes', () => {
    const solo = new Solo(FIVE);
    solo.support();
    solo.tick(7);
    solo.sync();
    solo.promise(2);
    solo.tick(50, 3);
    solo.tick(10, 2);
    expect(lengthOf(solo)).toBe(21 + 2 * 7 - 10);
  });

  test('ends when the candidate finds that it needs a snapshot', () => {
    const solo = new Solo();
    solo.campaign();
    solo.hear(2, { type: 'offer', promised: 0, slot: 5 });
    expect(lengthOf(solo)).toBe(0);
  });

  test.each([
    ['installs a snapshot', (paxos) => paxos.installSnapshot(5)],
    ['is distrusted', (paxos) => paxos.distrustVotes(0)],
  ])('cannot be won once the candidate %s', (_, act) => {
    const solo = new Solo();
    solo.campaign();
    act(solo.paxos);
    solo.promise(2, [], { commitIndex: 0 });
    expect(solo.paxos.leadership).toBeUndefined();
  });
});

test('a request to take over counts only in the present ballot', () => {
  const solo = new Solo();
  solo.hear(2, accept({ values: bytes('a') }));
  solo.sync();
  solo.hear(3, { type: 'takeOver', ballot: BALLOT - 1, commitIndex: 1 });
  expect(solo.paxos).toMatchObject({ promised: BALLOT, commitIndex: 0 });
  solo.hear(2, { type: 'takeOver', ballot: BALLOT, commitIndex: 1 });
  expect(solo.paxos).toMatchObject({
    promised: ballotOf(2, 1),
    commitIndex: 1,
    leaderId: undefined,
    dismissed: false,
  });
});
