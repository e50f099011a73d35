import { describe, expect, test } from 'vitest';
import { failed, setUp } from '../support/fake-cluster.js';

const dials = (replicas) => replicas.map(({ dialedAtMs }) => dialedAtMs.length);

describe('a client', () => {
  test('dials nothing until it is used, and then only the leader if that comes first', async () => {
    const { clock, replicas, client } = setUp();
    await clock.advance(1000);
    expect(dials(replicas)).toEqual([0, 0, 0]);
    await Promise.all([client.connect(), clock.advance(5000)]);
    expect(dials(replicas)).toEqual([1, 0, 0]);
  });

  test('follows a redirect at once, even to an address that it was not given', async () => {
    const { cluster, replicas, issue, connection } = setUp({ cluster: 'replica1:7400' });
    cluster.elect(replicas[2]);
    await issue('w1');
    expect(connection().messages).toEqual([['w1']]);
    expect(dials(replicas)).toEqual([1, 0, 1]);
    expect(cluster.openConnections).toHaveLength(1);
  });

  test('takes its open commands to the leader that a deposed one names', async () => {
    const { cluster, replicas, issue, connection } = setUp();
    await issue('w1');
    const deposed = connection();
    cluster.elect(replicas[2]);
    await deposed.say('redirect', replicas[2].address, []);
    expect(connection().runs).toMatchObject([{ session: 1, writes: ['w1'], repeats: 1 }]);
    expect(dials(replicas)).toEqual([1, 0, 1]);
  });

  test('tries the other addresses 50 ms after one that does not answer', async () => {
    const { cluster, clock, replicas, issue, connection } = setUp();
    replicas[0].state = 'frozen';
    cluster.elect(replicas[1]);
    await issue('w1');
    await clock.advance(100);
    expect(connection().runs).toMatchObject([{ writes: ['w1'], atMs: 50 }]);
    expect(cluster.openConnections).toHaveLength(1);
  });

  test('polls with pauses that grow to 80 ms, and only while a request waits', async () => {
    const { cluster, clock, replicas, issue } = setUp({ timeoutMs: 400 });
    cluster.elect(undefined);
    await issue('w1');
    await clock.advance(5000);
    expect(replicas[0].dialedAtMs).toEqual([0, 5, 15, 35, 75, 155, 235, 315, 395]);
  });

  test('tries an address anew while an earlier attempt there still hangs', async () => {
    const { clock, replicas, issue, connection } = setUp({ cluster: 'replica1:7400' });
    replicas[0].state = 'black hole';
    await issue('w1');
    replicas[0].state = 'up';
    await clock.advance(1000);
    expect(connection().messages).toEqual([['w1']]);
  });

  test('lets the leader take a member away, but not a follower', async () => {
    const { cluster, clock, replicas, issue, connection } = setUp({ cluster: 'replica1:7400' });
    const [, kept, removed] = replicas.map(({ address }) => address);
    await issue('w1');
    const deposed = connection();
    await deposed.say('members', [kept, removed]);
    await deposed.say('members', [kept]);
    for (const replica of replicas) replica.dialError = 'UNREACHABLE';
    await deposed.say('redirect', null, []);
    replicas[1].dialError = undefined;
    cluster.elect(replicas[1]);
    await clock.advance(100);
    expect(connection().messages).toEqual([['w1']]);
    expect(dials(replicas)[2]).toBe(0);
  });

  test.each([
    ['is no array', { type: 'results' }],
    ['has results that are not bytes', ['results', 'text', 'text']],
    ['is an error', ['error', 'MALFORMED', 'a bad frame']],
  ])('reconnects after a message that %s', async (_, message) => {
    const { clock, issue, connection } = setUp();
    await issue('w1');
    const broken = connection();
    broken.deliver(message);
    await clock.advance();
    expect(broken.closed).toBe(true);
    expect(connection().messages).toEqual([['w1']]);
  });

  test('ignores a message of a type that it does not know', async () => {
    const { replicas, issue, connection } = setUp();
    await issue('w1');
    await connection().say('news', 1);
    expect([dials(replicas), connection().messages]).toEqual([[1, 0, 0], [['w1']]]);
  });
});

describe('a refusal to let the client in', () => {
  test.each(['UNAUTHORIZED', 'WRONG_CLUSTER', 'TLS_FAILED', 'BAD_VERSION'])(
    'is reported at once if it is %s everywhere',
    async (code) => {
      const { replicas, issue } = setUp();
      for (const replica of replicas) replica.dialError = code;
      expect(await issue('w1')).toMatchObject([failed(code, 'not-applied')]);
    },
  );

  test('is held back for a second while another address has not answered', async () => {
    const { clock, replicas, issue } = setUp();
    for (const replica of replicas) replica.state = 'black hole';
    replicas[0].dialError = 'UNAUTHORIZED';
    const [write] = await issue('w1');
    await clock.advance(999);
    expect(write).toEqual({});
    await clock.advance(1);
    expect(write).toMatchObject(failed('UNAUTHORIZED', 'not-applied'));
  });

  test('is not reported if another replica lets the client in', async () => {
    const { cluster, clock, replicas, issue } = setUp();
    replicas[0].dialError = 'WRONG_CLUSTER';
    cluster.elect(undefined);
    const [write] = await issue('w1');
    await clock.advance(1500);
    expect(write).toEqual({});
  });

  test('is retried until the timeout if it may pass', async () => {
    const { clock, replicas, issue } = setUp({ timeoutMs: 400 });
    replicas[0].dialError = 'TOO_MANY_CLIENTS';
    const [write] = await issue('w1');
    await clock.advance(399);
    expect(write).toEqual({});
    await clock.advance(1);
    expect(write).toMatchObject(failed('TOO_MANY_CLIENTS', 'not-applied'));
  });
});

describe('a search that times out', () => {
  test.each([
    ['that nobody leads', [], false, /^found no leader within 400 ms; check that a majority/],
    ['which leader is out of reach', [1], true, /^the leader is at replica1:7400, .*says no/],
    ['why each address failed', [1, 2, 3], true, /^cannot reach .*1:7400 says.*2:7400 says.*3:/],
  ])('says %s', async (_, downIds, hasLeader, message) => {
    const { cluster, clock, replicas, issue } = setUp({ timeoutMs: 400 });
    for (const id of downIds) replicas[id - 1].dialError = 'UNREACHABLE';
    if (!hasLeader) cluster.elect(undefined);
    const [write] = await issue('w1');
    await clock.advance(400);
    expect(write).toMatchObject(failed('UNREACHABLE', 'not-applied'));
    expect(write.message).toMatch(message);
  });
});
