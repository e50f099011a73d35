import { Reader } from '@psmr/core';
import { describe, expect } from 'vitest';
import { encode, rawClient } from '../support/raw-client.js';
import { failureOf, read, scenario } from '../support/simulator.js';

describe('a write that the leader finds only to read', () => {
  const probe = encode({ op: 'del', key: 'probe' });
  const replaceProbe = (cluster, command) => {
    for (const { machine } of cluster.hosts) {
      machine.admit = (input) => (probe.equals(input.rest()) ? encode(command) : undefined);
    }
  };
  const asText = (reply) => new Reader(reply).binCopy().toString();

  scenario('is not logged, and later writes still follow on', { seeds: 1 }, async (scene) => {
    const { cluster, client, leader } = scene;
    const raw = rawClient(scene);
    await raw.execute({ bytes: encode({ op: 'put', key: 'key', value: 'first' }) });
    replaceProbe(cluster, { op: 'get', key: 'key' });
    const { commitIndex } = cluster.report(leader);
    expect(asText(await raw.execute({ bytes: probe }))).toBe('first');
    expect(cluster.report(leader).commitIndex).toBe(commitIndex);
    const reading = raw.execute({ bytes: probe });
    await scene.world.sleep(0.1);
    await raw.execute({ bytes: encode({ op: 'put', key: 'key', value: 'second' }) });
    expect([asText(await reading), await read(client, 'key')]).toEqual(['first', 'second']);
  });

  for (const [name, retriedAs, check] of [
    [
      'is read again when retried',
      { op: 'get', key: 'key' },
      async (reply) => expect(asText(await reply)).toBe('value'),
    ],
    [
      'is refused, not acknowledged, if the retry would write',
      { op: 'incr', key: 'count' },
      async (reply) =>
        expect(await failureOf(reply)).toMatchObject({ code: 'CHANGED', outcome: 'not-applied' }),
    ],
  ]) {
    scenario(name, { seeds: 2 }, async (scene) => {
      const { world, cluster, client } = scene;
      const raw = rawClient(scene);
      await raw.execute({ bytes: encode({ op: 'put', key: 'key', value: 'value' }) });
      replaceProbe(cluster, { op: 'get', key: 'key' });
      for (const stream of cluster.network.streams()) stream.mute = true;
      const reply = raw.execute({ bytes: probe });
      const later = raw.execute({ bytes: encode({ op: 'put', key: 'other', value: 'value' }) });
      await world.sleep(100);
      replaceProbe(cluster, retriedAs);
      await Promise.all([check(reply), later]);
      expect(await read(client, 'count')).toBeUndefined();
    });
  }
});
