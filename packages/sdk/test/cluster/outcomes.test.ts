import { Reader, Writer } from '@psmr/core';
import { BUNDLE_HEADER, isReadOnly, readResult, writeCommand } from '@psmr/kvstore/commands';
import { describe, expect } from 'vitest';
import { failureOf, read, scenario } from '../support/simulator.js';
import { tappedClient } from '../support/tap.js';

const bundleOf = (procedure) => ({
  bundle: `${BUNDLE_HEADER}\nmodule.exports = { act: ${procedure} };`,
});
const THROWS = bundleOf(`{ keys: () => ({ read: ['k'] }), run() { throw new Error('no'); } }`);
const READS = bundleOf(`{ keys: () => ({ read: ['k'] }), run: () => 'read' }`);
const WRITES = bundleOf(`{ keys: () => ({ write: ['k'] }), run(tx) { tx.put('k', 'written'); } }`);
const CALL = { op: 'call', name: 'act' };
const incr = (key) => ({ op: 'incr', key, by: 1 });

/** Issues a write whose result does not come, as if it were slow. */
async function openWrite(world, tap, client, command) {
  tap.incoming = (message) => (message[0] === 'results' ? undefined : message);
  const result = client.execute(command);
  await world.sleep(100);
  tap.incoming = (message) => message;
  return { result };
}

/** Takes one write's result out of a message. */
function withoutResultOf(sequence, message) {
  if (message[0] !== 'results') return message;
  const kept = new Writer();
  for (const input = new Reader(message[1]); !input.done; ) {
    const start = input.at;
    const dropped = input.uint() === sequence;
    if (input.atBin()) input.binInto(new Reader());
    else for (let parts = input.arrayLength(); parts > 0; parts--) input.string();
    if (!dropped) kept.rawFrom(input, start, input.at);
  }
  return ['results', kept.written(), message[2]];
}

describe.each([
  ['the store', undefined],
  ['a codec with no filler', { write: writeCommand, isReadOnly, read: readResult }],
])('with %s', (_, codec) => {
  for (const [outcome, bundle] of [
    ['not-applied', THROWS],
    ['read', READS],
  ]) {
    scenario(
      `a call reported as ${outcome} does not run after a deploy makes it write`,
      { seeds: 1 },
      async ({ world, cluster, client: operator }) => {
        await operator.deploy(bundle);
        const { client, tap } = tappedClient(cluster, { codec });
        const slow = await openWrite(world, tap, client, incr('before'));
        expect(await client.execute(CALL).catch((error) => error.outcome)).toBe(outcome);
        await operator.deploy(WRITES);
        tap.cut();
        const later = client.execute(incr('after'));
        expect([await slow.result, await later]).toEqual([1n, 1n]);
        expect(await read(operator, 'k')).toBeUndefined();
      },
    );
  }

  for (const [kind, later] of [
    ['call', CALL],
    ['get', { op: 'get', key: 'k' }],
  ]) {
    scenario(
      `a call that a later ${kind} has passed does not write when it is retried after a deploy`,
      { seeds: 1 },
      async ({ world, cluster, client: operator }) => {
        await operator.deploy(READS);
        const { client, tap } = tappedClient(cluster, { codec });
        const passed = await openWrite(world, tap, client, CALL);
        await client.execute(later);
        await operator.deploy(WRITES);
        tap.cut();
        const refusal = { code: 'CHANGED', outcome: 'not-applied' };
        expect(await failureOf(passed.result)).toMatchObject(refusal);
        expect(await read(operator, 'k')).toBeUndefined();
        expect(await client.execute(incr('after'))).toBe(1n);
      },
    );
  }

  scenario(
    'commands that a later read has passed keep their results, and one after it still runs',
    { seeds: 1 },
    async ({ world, cluster, leader, client: operator }) => {
      await operator.deploy(READS);
      const { client, tap } = tappedClient(cluster, { codec });
      const write = await openWrite(world, tap, client, incr('count'));
      const call = await openWrite(world, tap, client, CALL);
      await client.execute({ op: 'get', key: 'k' });
      tap.outgoing = () => false;
      const unsent = client.execute(incr('count'));
      const aborting = new AbortController();
      const aborted = failureOf(client.execute(CALL, { signal: aborting.signal }));
      await world.sleep(10);
      aborting.abort();
      await aborted;
      tap.outgoing = () => true;
      leader.powerCut();
      expect(await Promise.all([write.result, call.result, unsent])).toEqual([1n, 'read', 2n]);
    },
  );

  scenario(
    'a write that was aborted is not sent again, and those around it run once, in order',
    { seeds: 1 },
    async ({ world, cluster, client: other }) => {
      const { client, tap } = tappedClient(cluster, { codec });
      await client.execute(incr('count'));
      tap.outgoing = () => false;
      const aborting = new AbortController();
      const first = client.execute(incr('count'));
      const aborted = failureOf(client.execute(incr('aborted'), { signal: aborting.signal }));
      const last = client.execute(incr('count'));
      await world.sleep(10);
      aborting.abort();
      expect((await aborted).outcome).toBe('unknown');
      tap.outgoing = () => true;
      tap.cut();
      expect([await first, await last]).toEqual([2n, 3n]);
      expect(await read(other, 'aborted')).toBeUndefined();
    },
  );
});

/** Like the first release's library, it repeats a call that has its answer, and omits `passedBelow`. */
function firstReleaseClient(cluster) {
  const call = new Writer();
  writeCommand(call, CALL);
  const codec = { write: writeCommand, isReadOnly, read: readResult, filler: call.written() };
  const tapped = tappedClient(cluster, { codec });
  tapped.tap.outgoing = (message) => {
    if (message[0] === 'run') message.length = 7;
    return true;
  };
  return tapped;
}

for (const [kind, command] of [
  ['write', incr('before')],
  ['call', CALL],
]) {
  scenario(
    `a refused call does not run when an old client repeats it behind a slow ${kind}`,
    { seeds: 2, workMsMax: 50 },
    async ({ world, cluster, client: operator }) => {
      await operator.deploy(THROWS);
      const { client, tap } = firstReleaseClient(cluster);
      await client.execute(incr('first'));
      tap.incoming = (message) => withoutResultOf(2, message);
      tap.sent.length = 0;
      const slow = client.execute(command).catch(() => {});
      while (tap.sent.length === 0) await world.sleep(0.01);
      expect((await failureOf(client.execute(CALL))).outcome).toBe('not-applied');
      await operator.deploy(WRITES);
      tap.incoming = (message) => message;
      tap.cut();
      await Promise.all([slow, client.execute(incr('after'))]);
      expect(await read(operator, 'k')).toBeUndefined();
    },
  );
}

scenario(
  'read-only calls that overlap are not logged',
  { seeds: 1 },
  async ({ cluster, leader, client }) => {
    await client.deploy(READS);
    const { commitIndex } = cluster.report(leader);
    expect(await Promise.all([client.call('act'), client.call('act')])).toEqual(['read', 'read']);
    expect(cluster.report(leader).commitIndex).toBe(commitIndex);
  },
);

scenario(
  "a refusal to open a session reaches the writer in the leader's words",
  { seeds: 1 },
  async ({ cluster }) => {
    const { client, tap } = tappedClient(cluster);
    tap.outgoing = ([type, id, name], answer) => {
      if (type !== 'call' || name !== 'open') return true;
      answer(['return', id, ['DISK_FULL', 'free some space'], null]);
      return false;
    };
    const refusal = { code: 'DISK_FULL', message: 'free some space', outcome: 'not-applied' };
    expect(await failureOf(client.put('refused', 'v'))).toMatchObject(refusal);
    tap.outgoing = () => true;
    await client.put('k', 'v');
    expect(await read(client, 'refused')).toBeUndefined();
  },
);

scenario(
  'a replica that does not know a call is said to need an upgrade',
  { seeds: 1 },
  async ({ cluster }) => {
    const { client, tap } = tappedClient(cluster);
    tap.outgoing = ([, id, name], answer) => {
      if (name !== 'resetClock') return true;
      answer(['return', id, ['UNKNOWN_CALL', 'there is no such call'], null]);
      return false;
    };
    expect(await failureOf(client.resetClock())).toMatchObject({
      code: 'UNKNOWN_CALL',
      message: expect.stringContaining('upgrade'),
      outcome: 'not-applied',
    });
  },
);

describe('reads that are answered AGAIN', () => {
  /** Answers each read so, the last one first. */
  function refuseReads([type, , , , , reads], answer) {
    if (type !== 'run' || reads.length === 0) return true;
    const ids = [];
    for (const input = new Reader(reads); !input.done; input.uint(), input.binInto(new Reader())) {
      ids.unshift(input.uint());
    }
    const results = new Writer();
    for (const id of ids) {
      results.uint(id);
      results.arrayHeader(2);
      results.string('AGAIN');
      results.string('no room');
    }
    answer(['results', new Uint8Array(), results.written()]);
    return false;
  }

  scenario(
    'are retried with pauses, in order, and before any later write',
    { seeds: 1 },
    async ({ world, cluster }) => {
      const { client, tap } = tappedClient(cluster);
      const keys = Array.from({ length: 50 }, (_, i) => `key${i + 10}`);
      await Promise.all(keys.map((key) => client.put(key, 'old')));
      tap.sent.length = 0;
      tap.outgoing = refuseReads;
      const reads = keys.map((key) => read(client, key));
      await world.sleep(20);
      const write = client.put(keys.at(-1), 'new');
      await world.sleep(3000);
      expect(tap.sent.splice(0).length).toBeLessThan(40);
      tap.outgoing = () => true;
      expect(await Promise.all(reads)).toEqual(keys.map(() => 'old'));
      const resent = tap.sent.map((message) => message[5]).join('');
      expect(resent.match(/key\d\d/g)).toEqual(keys);
      await write;
    },
  );

  scenario(
    'time out with that as the cause, and hold nothing up afterwards',
    { seeds: 1 },
    async ({ cluster }) => {
      const { client, tap } = tappedClient(cluster);
      tap.outgoing = refuseReads;
      expect((await failureOf(client.get('k'))).message).toContain('no room for more replies');
      await client.put('k', 'v');
    },
  );
});
