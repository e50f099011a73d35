import { describe, expect, test } from 'vitest';
import { failed, setUp, track } from './support/fake-cluster.js';

const rolesIn = (status) => status.reply.replicas.map(({ role }) => role);

describe('status', () => {
  test('finds every member from one address, with no leader, and leaves nothing open', async () => {
    const { cluster, clock, client } = setUp({ cluster: 'replica2:7400' });
    cluster.elect(undefined);
    const status = track(client.status());
    await clock.advance();
    expect(status.reply).toMatchObject({
      clusterName: 'shop',
      replicas: [1, 2, 3].map((id) => ({ id, role: 'follower', ballot: 2, error: null })),
    });
    expect([clock.timers, cluster.openConnections]).toEqual([[], []]);
  });

  test('lists the latest membership that any replica knows', async () => {
    const { clock, replicas, client } = setUp();
    const members = replicas[1].status().membership.members.slice(1);
    replicas[1].report = { membership: { version: 1, members } };
    const status = track(client.status());
    await clock.advance();
    expect(status.reply.replicas.map(({ id }) => id)).toEqual([2, 3]);
  });

  test('fills in what the first release does not report', async () => {
    const { clock, replicas, client } = setUp();
    const alerts = [{ code: 'DISK_LOW', message: 'free some room' }];
    replicas[0].report = { level: 1, levelMax: 2, alerts };
    const status = track(client.status());
    await clock.advance();
    expect(status.reply.replicas.slice(0, 2)).toMatchObject([
      { level: 1, levelMax: 2, alerts },
      { level: null, levelMax: null, alerts: [] },
    ]);
  });

  test('waits 2.5 s for a silent member, and then says what is wrong with it', async () => {
    const { clock, replicas, client } = setUp();
    replicas[1].state = 'frozen';
    replicas[2].state = 'black hole';
    const status = track(client.status());
    await clock.advance(2499);
    expect(status).toEqual({});
    await clock.advance(1);
    expect(rolesIn(status)).toEqual(['leader', 'unreachable', 'unreachable']);
    expect(status.reply.replicas.slice(1)).toMatchObject([
      { keys: null, error: expect.stringMatching(/took the connection but does not answer/) },
      { keys: null, error: 'replica3:7400 is a black hole' },
    ]);
  });

  test("does not take another replica at a member's address for that member", async () => {
    const { clock, replicas, client } = setUp();
    replicas[2].report = { id: 9 };
    const status = track(client.status());
    await clock.advance();
    expect(rolesIn(status)).toEqual(['leader', 'follower', 'unreachable']);
    expect(status.reply.replicas[2].error).toBe('another replica answers at replica3:7400');
  });

  test('fails if nobody answers, with a refusal in preference to an outage', async () => {
    const { clock, replicas, client } = setUp();
    for (const replica of replicas) replica.dialError = 'UNREACHABLE';
    replicas[1].dialError = 'UNAUTHORIZED';
    const status = track(client.status());
    await clock.advance();
    expect(status).toMatchObject(failed('UNAUTHORIZED', 'not-applied'));
  });
});
