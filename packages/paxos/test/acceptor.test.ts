import { describe, expect, test } from 'vitest';
import { change, membershipOf } from './cluster.js';
import { accept, BALLOT, ballotOf, bytes, entriesOf, ofType, Solo } from './solo.js';

const LATER = ballotOf(2, 3);
const prepare = (fields = {}) => ({ type: 'prepare', ballot: LATER, commitIndex: 0, ...fields });
const probe = (fields = {}) => ({ type: 'probe', attempt: 7, commitIndex: 0, ...fields });
const holding = (commitIndex, ...values) => ({
  commitIndex,
  entries: entriesOf(BALLOT, ...values),
});

describe('accepting', () => {
  test('a vote is sent when it is on disk, and a heartbeat or a round is answered at once', () => {
    const solo = new Solo();
    expect(solo.hear(2, accept({ values: bytes('a') }))).toEqual([]);
    expect(solo.hear(2, accept({ firstSlot: 2, values: bytes('b'), round: 1 }))).toMatchObject([
      { to: 2, type: 'accepted', ballot: BALLOT, received: 2, synced: 0, round: 1 },
    ]);
    expect(solo.hear(2, accept({ firstSlot: 3 }))).toMatchObject([{ round: 1, brokenStream: 0 }]);
    expect(solo.sync(1)).toMatchObject([{ synced: 1, full: false, repairing: false, repair: 0 }]);
    expect(solo.sync(1)).toMatchObject([{ synced: 2 }]);
    expect(solo.flush()).toEqual([]);
  });

  test('values after a gap are not taken, and the gap is reported once', () => {
    const solo = new Solo();
    const late = accept({ firstSlot: 2, values: bytes('b'), stream: 4, commitIndex: 2 });
    expect(solo.hear(2, late)).toMatchObject([{ received: 0, brokenStream: 4 }]);
    expect(solo.paxos.commitIndex).toBe(0);
    expect(solo.hear(2, accept())).toMatchObject([{ brokenStream: 0 }]);
  });

  test('a repeated value is stored once, and each change holds only what is new', () => {
    const solo = new Solo();
    for (const values of [bytes('a'), bytes('a'), bytes('a', 'b')])
      solo.hear(2, accept({ values }));
    solo.hear(2, accept({ firstSlot: 3, values: bytes('c'), commitIndex: 1 }));
    const stored = (firstSlot, value) => [{ ballot: BALLOT, firstSlot, values: bytes(value) }];
    expect(solo.changes).toEqual([
      {
        standing: { promised: BALLOT, repairing: false },
        acceptances: stored(1, 'a'),
        commitIndex: 0,
      },
      { acceptances: stored(2, 'b'), commitIndex: 0 },
      { acceptances: stored(3, 'c'), commitIndex: 1 },
    ]);
  });

  test.each([0, 1])("an earlier ballot's value is no vote in a later one (%i synced)", (writes) => {
    const solo = new Solo();
    solo.hear(2, accept({ values: bytes('old') }));
    solo.sync(writes);
    solo.hear(3, accept({ ballot: LATER, commitIndex: 1 }));
    solo.sync();
    expect(solo.hear(3, accept({ ballot: LATER }))).toMatchObject([
      { to: 3, received: 0, synced: 0 },
    ]);
    expect(solo.apply()).toEqual([]);
  });

  test('after a restart or a new promise, it stands at what it knows to be chosen', () => {
    const solo = new Solo({ restored: holding(1, 'a', 'b') });
    expect(solo.hear(2, accept())).toMatchObject([{ received: 1, synced: 1 }]);
    solo.hear(2, accept({ firstSlot: 2, values: bytes('b', 'c'), commitIndex: 2 }));
    expect(solo.hear(3, accept({ ballot: LATER }))).toMatchObject([{ received: 2, synced: 2 }]);
    expect(solo.apply()).toEqual(['a', 'b']);
  });

  test.each([accept({ values: bytes('a') }), prepare({ ballot: BALLOT })])(
    'an earlier ballot is refused: $type',
    (message) => {
      const solo = new Solo({ restored: { promised: LATER } });
      expect(solo.hear(2, message)).toEqual([{ to: 2, type: 'refuse', promised: LATER }]);
      expect(solo.changes).toEqual([]);
    },
  );

  test('a follower is current when it has what is chosen and keeps up with applying it', () => {
    const solo = new Solo({ unappliedBytesMax: 257 });
    const { paxos } = solo;
    expect([paxos.current, paxos.leaderId, paxos.dismissed]).toEqual([false, undefined, false]);
    solo.hear(2, accept({ firstSlot: 2, commitIndex: 1 }));
    solo.hear(2, accept());
    expect([paxos.current, paxos.leaderId]).toEqual([false, 2]);
    solo.hear(2, accept({ values: bytes('a', 'b'), commitIndex: 1 }));
    solo.sync();
    expect(paxos.current).toBe(true);
    expect(solo.hear(2, accept({ commitIndex: 2 }))).toMatchObject([{ full: true }]);
    expect([paxos.current, solo.flush()]).toEqual([false, []]);
    solo.apply();
    expect(solo.flush()).toMatchObject([{ full: false }]);
  });

  test('a chosen membership is adopted only if its version is higher', () => {
    const solo = new Solo({ membership: membershipOf(2, [1, 2, 3], [], [9]) });
    const values = [1, 2, 3].map((version) => change(membershipOf(version, [1, 2], [], [9])));
    const voters = [1, 2, 3].map((commitIndex) => {
      solo.hear(2, accept({ values, commitIndex }));
      return solo.paxos.membership.members.length;
    });
    expect(voters).toEqual([3, 3, 2]);
  });

  test('a removed replica is dismissed once a slot is chosen after its removal', () => {
    const membership = membershipOf(2, [1, 2], [], [3]);
    const solo = new Solo({ membership });
    const values = [change(membership), change(membershipOf(1, [1, 2, 3]))];
    const answers = [0, 1, 2].map((commitIndex) => {
      solo.hear(2, accept({ values, commitIndex }));
      solo.sync();
      return solo.hear(3, probe());
    });
    expect(answers).toEqual([[], [], [{ to: 3, type: 'dismiss' }]]);
    solo.tick(10);
    expect(solo.hear(3, probe())).toEqual([{ to: 3, type: 'dismiss' }]);
  });
});

describe('promising', () => {
  test('a removed replica is dismissed even if its removal is in the snapshot', () => {
    const membership = membershipOf(1, [1, 2], [], [3]);
    const restored = { snapshotSlot: 4, ...holding(5, 'a') };
    expect(new Solo({ membership, restored }).hear(3, probe())).toEqual([
      { to: 3, type: 'dismiss' },
    ]);
  });

  test('a promise waits for the disk, and reports all after what the candidate knows', () => {
    const solo = new Solo({ restored: holding(1, 'a', 'b', 'c') });
    expect(solo.hear(3, prepare({ commitIndex: 1 }))).toEqual([]);
    expect(solo.hear(3, prepare({ commitIndex: 1 }))).toEqual([]);
    expect(solo.sync()).toEqual([
      {
        to: 3,
        type: 'promise',
        ballot: LATER,
        commitIndex: 1,
        entries: entriesOf(BALLOT, 'b', 'c'),
      },
    ]);
  });

  test('it leaves out only the values that the candidate holds in as high a ballot', () => {
    const solo = new Solo({ restored: holding(0, ...'abcd') });
    solo.hear(3, prepare({ ballots: [BALLOT + 1, BALLOT, BALLOT - 1] }));
    const [{ entries }] = solo.sync();
    expect(entries.map(({ value, omitted }) => omitted ?? `${value}`)).toEqual([
      true,
      true,
      'c',
      'd',
    ]);
  });

  test.each([probe(), prepare()])(
    'one that knows less is taught what is chosen: $type',
    (message) => {
      const solo = new Solo({ restored: holding(1, 'a') });
      solo.hear(2, accept({ firstSlot: 2, values: bytes('b') }));
      solo.sync();
      solo.tick(10);
      expect(solo.hear(3, message)).toEqual([
        { to: 3, type: 'teach', promised: BALLOT, firstSlot: 1, values: bytes('a') },
      ]);
      const equal = { ...message, commitIndex: 1 };
      expect(ofType('teach', solo.hear(2, equal))).toEqual([]);
    },
  );

  test('a replica under repair neither supports nor promises', () => {
    const solo = new Solo({ restored: { repairing: true } });
    expect([...solo.hear(3, probe()), ...solo.hear(3, prepare())]).toEqual([]);
    expect(solo.changes).toEqual([]);
  });

  test('a promise that is still waiting for the disk is not sent by a distrusted replica', () => {
    const solo = new Solo();
    solo.hear(3, prepare());
    solo.paxos.distrustVotes(0);
    expect(solo.sync()).toEqual([]);
  });

  test('a probe is supported only after an election timeout without a leader', () => {
    const solo = new Solo();
    expect(solo.hear(3, probe())).toEqual([{ to: 3, type: 'support', attempt: 7, promised: 0 }]);
    solo.hear(2, accept());
    expect(solo.ticksTo('support', () => [...solo.tick(), ...solo.hear(3, probe())])).toBe(10);
  });
});

describe('a request for values that comes again at each tick', () => {
  /** The ticks at which the values were sent. */
  function copies(request, { ticks = 100, value = 'x'.repeat(100), commitIndex = 0 } = {}) {
    const solo = new Solo({ messageBytesMax: 50, restored: holding(commitIndex, value) });
    const sentAt = [];
    for (let tick = 0; tick < ticks; tick++) {
      const sent = [...solo.hear(3, request(tick)), ...solo.sync(), ...solo.tick()];
      if (sent.some(({ type }) => type === 'promise' || type === 'teach')) sentAt.push(tick);
    }
    return sentAt;
  }

  test('is answered once an election timeout if the sender is patient', () => {
    expect(copies(() => prepare({ patient: true }), { ticks: 25 })).toEqual([0, 10, 20]);
    expect(copies(() => probe({ patient: true }), { ticks: 25, commitIndex: 1 })).toEqual([
      0, 10, 20,
    ]);
  });

  test('is answered ever more seldom if it is an older replica, even in new ballots', () => {
    const rising = (tick) => prepare({ ballot: ballotOf(2 + tick, 3) });
    expect(copies(rising, { ticks: 70 })).toEqual([0, 20, 60]);
    expect(copies(probe, { ticks: 70, commitIndex: 1 })).toEqual([0, 20, 60]);
    expect(copies(probe, { ticks: 330, commitIndex: 1, value: 'x'.repeat(5000) })).toEqual([
      0, 320,
    ]);
  });

  test('is answered at once if it is a new question, or the answer has no values', () => {
    const rising = (tick) => prepare({ ballot: ballotOf(2 + tick, 3), patient: true });
    expect(copies(rising, { ticks: 3 })).toEqual([0, 1, 2]);
    expect(copies(() => prepare({ patient: true }), { ticks: 3, value: '' })).toEqual([0, 1, 2]);
  });
});

describe('snapshots', () => {
  test('one is fetched only if it is needed, and after its ballot is promised on disk', () => {
    const solo = new Solo({ restored: holding(1, 'a') });
    solo.hear(2, accept({ firstSlot: 2, values: bytes('b') }));
    solo.sync();
    solo.hear(3, { type: 'offer', promised: LATER, slot: 1 });
    expect(solo.paxos.promised).toBe(BALLOT);
    solo.hear(3, { type: 'offer', promised: LATER, slot: 2 });
    expect(solo.fetches).toEqual([]);
    solo.sync();
    solo.flush();
    expect(solo.fetches).toEqual([{ from: 3, ballot: LATER }]);
  });

  test('installing one keeps the votes for later slots, and brings its membership', () => {
    const solo = new Solo();
    const membership = membershipOf(1, [1, 2]);
    solo.hear(2, accept({ values: bytes(...'abc') }));
    solo.sync();
    expect(solo.paxos.installSnapshot(2, membership)).toBe(true);
    expect(solo.paxos).toMatchObject({ commitIndex: 2, membership });
    expect(solo.hear(2, accept())).toMatchObject([{ received: 3, synced: 3 }]);
    expect(solo.hear(3, prepare())).toMatchObject([{ type: 'offer', slot: 2 }]);
    solo.hear(3, prepare({ commitIndex: 2 }));
    expect(solo.sync()).toMatchObject([{ entries: entriesOf(BALLOT, 'c') }]);
  });

  test('it is no vote for later slots that are not on disk', () => {
    const solo = new Solo();
    solo.hear(2, accept({ values: bytes(...'abc') }));
    solo.paxos.installSnapshot(1);
    expect(solo.hear(2, accept())).toMatchObject([{ received: 3, synced: 1 }]);
    solo.paxos.installSnapshot(5);
    solo.sync();
    expect(solo.hear(2, accept())).toMatchObject([{ received: 5, synced: 5 }]);
  });

  test('one that is behind what is chosen, or applied, takes nothing back', () => {
    const solo = new Solo({ tailBytes: 0, restored: holding(3, ...'abc') });
    expect(solo.paxos.installSnapshot(1)).toBe(true);
    expect(solo.apply()).toEqual(['b', 'c']);
    expect(solo.paxos.installSnapshot(3)).toBe(false);
    solo.paxos.compact(2);
    expect(solo.hear(3, probe())).toMatchObject([{ type: 'offer', slot: 3 }]);
  });

  test('the log is measured rightly after one', () => {
    const solo = new Solo({
      messageBytesMax: 600,
      restored: holding(3, 'x'.repeat(500), 'b', 'c'),
    });
    solo.paxos.installSnapshot(1);
    expect(solo.hear(3, probe({ commitIndex: 1 }))).toMatchObject([{ values: bytes('b', 'c') }]);
  });

  test('a tail of the log is kept from before one', () => {
    const solo = new Solo({ tailBytes: 2 * 257, restored: holding(5, ...'abcde') });
    solo.apply();
    solo.paxos.compact(5, 10_000);
    expect(solo.hear(3, probe({ commitIndex: 2 }))).toMatchObject([{ type: 'offer', slot: 3 }]);
    expect(solo.hear(3, probe({ commitIndex: 3 }))).toMatchObject([{ values: bytes('d', 'e') }]);
  });
});

describe('a repair', () => {
  const goal = (repair, slot, fields = {}) => ({
    type: 'repairGoal',
    ballot: BALLOT,
    repair,
    slot,
    ...fields,
  });

  test('ends when all up to the goal is on disk', () => {
    const solo = new Solo({ restored: { repairing: true } });
    const [{ repair }] = solo.hear(2, accept());
    solo.hear(2, goal(repair, 2));
    solo.hear(2, goal(repair, 9));
    solo.hear(2, accept({ values: bytes('a'), commitIndex: 1 }));
    solo.hear(2, accept({ firstSlot: 2, values: bytes('b'), commitIndex: 1 }));
    expect(solo.sync(1)).toMatchObject([{ repairing: true, repair: 0, synced: 1 }]);
    expect(solo.sync(1)).toMatchObject([{ repairing: false }]);
    expect(solo.changes.at(-1).standing).toEqual({ promised: BALLOT, repairing: false });
    expect([solo.sync(), solo.writesUnderWay]).toEqual([[], 0]);
  });

  test('does not end on values that are chosen but not on disk here', () => {
    const solo = new Solo({ restored: { repairing: true } });
    const [{ repair }] = solo.hear(2, accept());
    solo.sync();
    solo.hear(2, goal(repair, 2));
    solo.hear(2, accept({ values: bytes('a') }));
    solo.hear(2, accept({ values: bytes('a', 'b'), commitIndex: 2 }));
    solo.sync(1);
    expect(solo.paxos.repairing).toBe(true);
  });

  test('that is over is not disturbed by a late goal', () => {
    const solo = new Solo();
    solo.hear(2, accept());
    solo.hear(2, goal(7, 5));
    expect(solo.paxos).toMatchObject({ promised: BALLOT, leaderId: 2, repairing: false });
  });

  test('ignores a goal for another attempt, or from another ballot', () => {
    const solo = new Solo({ restored: { repairing: true } });
    const [{ repair }] = solo.hear(2, accept());
    solo.hear(2, goal(repair + 1, 0));
    solo.hear(3, goal(repair, 0, { ballot: BALLOT - 1 }));
    expect(solo.hear(2, accept())).toMatchObject([{ repairing: true, repair }]);
  });

  function distrusted(options = {}) {
    const solo = new Solo(options);
    solo.paxos.distrustVotes(BALLOT);
    const [{ repair }] = solo.hear(2, accept({ values: bytes('a', 'b'), round: 1 }));
    return { solo, repair };
  }

  test('of a distrusted replica withholds its votes until the ballot is confirmed', () => {
    const { solo, repair } = distrusted();
    expect(solo.sync()).toMatchObject([{ received: 2, synced: 0, round: 0, distrusted: true }]);
    expect(solo.hear(2, accept({ commitIndex: 1 }))).toMatchObject([{ synced: 1 }]);
    expect(solo.hear(2, goal(repair, 3, { confirmed: true }))).toMatchObject([
      { synced: 2, round: 1, repairing: true },
    ]);
    expect(solo.flush()).toEqual([]);
  });

  test('of a distrusted replica does not end before the confirmed ballot is on disk', () => {
    const { solo, repair } = distrusted();
    solo.hear(2, goal(repair, 0, { confirmed: true }));
    expect(solo.paxos.repairing).toBe(true);
    solo.sync();
    expect(solo.paxos.repairing).toBe(false);
  });

  test('under an older leader waits until a slot after the goal is chosen', () => {
    const { solo, repair } = distrusted();
    solo.sync();
    solo.hear(2, goal(repair, 1));
    expect(solo.hear(2, accept({ commitIndex: 1 }))).toMatchObject([{ repairing: true }]);
    expect(solo.hear(2, accept({ commitIndex: 2 }))).toMatchObject([{ repairing: false }]);
  });

  test('under an older leader relies on two voters only when its log reaches the goal', () => {
    const { solo, repair } = distrusted({ voters: [1, 2] });
    solo.sync();
    solo.hear(2, goal(repair, 3));
    expect(solo.hear(2, accept())).toMatchObject([{ synced: 0 }]);
    expect(solo.hear(2, accept({ firstSlot: 3, values: bytes('c') }))).toMatchObject([
      { synced: 2 },
    ]);
  });
});

describe('while a large message arrives from the leader', () => {
  test('a follower answers at each tick and supports nobody', () => {
    const solo = new Solo();
    solo.hear(2, accept());
    solo.tick(12);
    expect(solo.tick(20, 2).map((message) => message.receiving)).toEqual(Array(20).fill(true));
    expect(solo.hear(3, probe())).toEqual([]);
    expect(solo.hear(2, accept())[0].receiving).toBeUndefined();
    expect(solo.ticksTo('probe')).toBe(15);
  });

  test('it answers even if that is the first accept, but is not yet current', () => {
    const solo = new Solo();
    solo.hear(3, prepare());
    solo.sync();
    expect(solo.tick(1, 3)).toMatchObject([{ to: 3, type: 'accepted', ballot: LATER }]);
    expect(solo.paxos.current).toBe(false);
    expect(solo.tick()).toEqual([]);
  });

  test.each([
    ['has probed', (solo) => solo.hear(2, probe())],
    ['was outbid', (solo) => solo.hear(3, { type: 'refuse', promised: LATER })],
    ['was given up', (solo) => solo.tick(15)],
  ])('it does not wait for one that %s', (_, depose) => {
    const solo = new Solo();
    solo.hear(2, accept());
    depose(solo);
    const sent = solo.tick(15, 2);
    expect(ofType('accepted', sent)).toEqual([]);
    expect(sent.at(-1)).toMatchObject({ to: 3, type: 'probe' });
  });

  test("another's probe does not end the wait", () => {
    const solo = new Solo();
    solo.hear(2, accept());
    solo.hear(3, probe());
    expect(solo.tick(1, 2)).toMatchObject([{ type: 'accepted' }]);
  });

  test('a message that took too long makes it wait twice as long for the next', () => {
    const solo = new Solo({ electionTicks: 1 });
    const answers = (ticks) => {
      solo.hear(2, accept());
      return ofType('accepted', solo.tick(ticks, 2)).length;
    };
    expect([answers(1), answers(1010), answers(2030)]).toEqual([1, 1001, 2021]);
  });
});
