import { describe, expect, test } from 'vitest';
import { failed, setUp, track } from '../support/fake-cluster.js';

/** Makes a call on a new client, and lets the client send it. */
async function calling(make, options?) {
  const scene = setUp(options);
  const call = track(make(scene.client));
  await scene.clock.advance();
  return { ...scene, call };
}

const changes = [
  ['addMember', [4, ' Replica4:7400'], [4, 'replica4:7400']],
  ['removeMember', [2], [2]],
  ['transferLeadership', [3], [3]],
  ['resetClock', [], []],
];

describe.each(changes)('%s', (name, given, args) => {
  const change = (client) => client[name](...given);

  test('is sent again on a new connection, and ends when the leader returns', async () => {
    const { call, connection } = await calling(change);
    await connection().cut();
    expect(connection().calls.at(-1)).toMatchObject({ name, args });
    expect(call).toEqual({});
    await connection().returns(null);
    expect(call).toHaveProperty('reply');
  });

  test('is not applied if its only sending is refused', async () => {
    const { call, connection } = await calling(change);
    await connection().returns(null, ['MEMBERSHIP', 'no']);
    expect(call).toEqual({ ...failed('MEMBERSHIP', 'not-applied'), message: 'no' });
  });

  test('is unknown if a second sending is refused', async () => {
    const { call, connection } = await calling(change);
    await connection().cut();
    await connection().returns(null, ['MEMBERSHIP', 'no']);
    expect(call).toMatchObject(failed('MEMBERSHIP', 'unknown'));
  });
});

describe('a call that times out', () => {
  test.each([
    ['resetClock', 'unknown'],
    ['backup', 'not-applied'],
  ])('after %s was sent is %s', async (name, outcome) => {
    const { clock, call } = await calling((client) => client[name](), { timeoutMs: 400 });
    await clock.advance(400);
    expect(call).toMatchObject(failed('TIMEOUT', outcome));
  });

  test('before a leader is found is not applied, and is never sent', async () => {
    const { cluster, clock, replicas, client, issue, connection } = setUp({ timeoutMs: 400 });
    cluster.elect(undefined);
    const call = track(client.resetClock());
    await clock.advance(400);
    expect(call).toMatchObject(failed('UNREACHABLE', 'not-applied'));
    cluster.elect(replicas[0]);
    await issue('r1');
    await clock.advance(100);
    expect(connection().calls.map(({ name }) => name)).toEqual(['status', 'attach']);
  });
});

test('a hand-over that is late may still happen', async () => {
  const { call, connection } = await calling((client) => client.transferLeadership(2));
  await connection().returns(null, ['HAND_OVER_LATE', 'not yet']);
  expect(call).toMatchObject(failed('HAND_OVER_LATE', 'unknown'));
});

test.each([0, -1, 1.5, Number.NaN])('the id %d is refused without connecting', async (id) => {
  const { cluster, call } = await calling((client) => client.removeMember(id));
  expect(call).toMatchObject(failed('MEMBERSHIP', 'not-applied'));
  expect(cluster.connections).toEqual([]);
});

test('at most 1,024 calls wait', async () => {
  const { clock, client } = setUp();
  const calls = Array.from({ length: 1025 }, () => track(client.resetClock()));
  await clock.advance();
  expect(calls.slice(-2).map(({ code }) => code)).toEqual([undefined, 'OVERLOADED']);
});

describe('a backup', () => {
  const summary = { slot: 20, keys: 3, digest: 'abc' };

  /** Begins a backup, to which the leader gives this id. */
  async function begin({ clock, client, connection }, id) {
    const backup = track(client.backup());
    await clock.advance();
    await connection().returns({ ...summary, id });
    expect(backup.reply).toMatchObject(summary);
    return backup.reply.chunks[Symbol.asyncIterator]();
  }

  test('asks for each chunk only when it is wanted, until the leader has no more', async () => {
    const scene = setUp();
    const chunks = await begin(scene, 7);
    const connection = scene.connection();
    for (const chunk of [Buffer.from('one'), Buffer.from('two'), null]) {
      const callsBefore = connection.calls.length;
      const next = chunks.next();
      await scene.clock.advance();
      expect(connection.calls.slice(callsBefore)).toMatchObject([
        { name: 'backupChunk', args: [7] },
      ]);
      await connection.returns(chunk);
      expect(await next).toEqual({ done: !chunk, value: chunk ?? undefined });
    }
  });

  test('ends with the refusal of a chunk, and not as if it were whole', async () => {
    const scene = setUp();
    const next = track((await begin(scene, 7)).next());
    await scene.connection().returns(null, ['BACKUP', 'interrupted']);
    expect(next).toMatchObject(failed('BACKUP', 'not-applied'));
  });

  test('never gets the chunks of a later one, to which a new leader gave the same id', async () => {
    const scene = setUp();
    const earlier = await begin(scene, 1);
    const deposed = scene.connection();
    scene.cluster.elect(scene.replicas[1]);
    await deposed.cut();
    await begin(scene, 1);
    const next = track(earlier.next());
    await scene.connection().returns(Buffer.from('of the later backup'));
    expect(next).toMatchObject(failed('BACKUP', 'not-applied'));
    expect(scene.connection().calls.at(-1).name).toBe('backup');
  });
});
