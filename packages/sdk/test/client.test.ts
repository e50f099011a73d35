import { Reader, Writer } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { Client } from '@psmr/sdk';
import { expect, test } from 'vitest';
import { failed, setUp, track } from './support/fake-cluster.js';

const bundle = `${BUNDLE_HEADER}
module.exports = { double: { keys: () => ({}), run: (_tx, { n }) => ({ n: 2 * n }) } };`;

/** A `Client` whose fake leader runs each command on a real store, when `served` is called. */
function setUpStore() {
  const scene = setUp({ ClientClass: Client });
  const store = new KvStore({ capacityBytes: 16 * 1024 * 1024 });
  const sent = { writes: 0, reads: 0 };
  const run = (command) => {
    const bytes = Buffer.from(command, 'latin1');
    const admitted = store.admit(new Reader(bytes), { admin: true }) ?? bytes;
    const reply = new Writer();
    const position = { timeMs: scene.clock.nowMs, slot: sent.writes, offset: 0 };
    store.execute(new Reader(admitted), reply, position);
    return reply.take();
  };
  async function served(request) {
    await scene.clock.advance();
    for (const { runs } = scene.connection(); runs.length > 0; ) {
      const { first, writes, reads } = runs.shift();
      sent.writes += writes.length;
      sent.reads += reads.length;
      await scene.connection().results(
        writes.map((command, i) => [first + i, run(command)]),
        reads.map(({ id, command }) => [id, run(command)]),
      );
    }
    return request;
  }
  return { ...scene, served, sent };
}

test('get, put and del carry any bytes, and tell an empty value from none', async () => {
  const { client, served, sent } = setUpStore();
  const key = Buffer.from([0, 255]);
  expect(await served(client.get(key))).toBeUndefined();
  for (const value of ['', 'é', Buffer.from([0xc3, 0x28])]) {
    expect(await served(client.put(key, value))).toBeUndefined();
    expect(await served(client.get(key))).toEqual(Buffer.from(value));
  }
  expect([await served(client.del(key)), await served(client.del(key))]).toEqual([true, false]);
  expect(sent).toEqual({ writes: 5, reads: 4 });
});

test('put passes its time to live on', async () => {
  const { clock, client, served } = setUpStore();
  await served(client.put('key', 'value', { ttlMs: 100 }));
  await clock.advance(99);
  expect(await served(client.get('key'))).toEqual(Buffer.from('value'));
  await clock.advance(2);
  expect(await served(client.get('key'))).toBeUndefined();
});

test('incr adds 1 by default, and keeps all 64 bits', async () => {
  const { client, served } = setUpStore();
  expect(await served(client.incr('count'))).toBe(1n);
  expect(await served(client.incr('count', 2n ** 62n))).toBe(2n ** 62n + 1n);
  expect(await served(client.incr('count', -2))).toBe(2n ** 62n - 1n);
});

test('cas writes only over what it expects, and null expects no key', async () => {
  const { client, served } = setUpStore();
  const attempts = [
    client.cas('k', null, 'a'),
    client.cas('k', null, 'b'),
    client.cas('k', 'a', 'c'),
  ];
  expect(await served(Promise.all(attempts))).toEqual([true, false, true]);
  expect(await served(client.get('k'))).toEqual(Buffer.from('c'));
});

test('txn gives the results of the branch that ran, and skips the log if it only reads', async () => {
  const { client, served, sent } = setUpStore();
  const claim = {
    conditions: [{ key: 'k', exists: false }],
    commands: [{ op: 'incr', key: 'k' }],
    otherwise: [{ op: 'get', key: 'k' }],
  };
  const stored = [Buffer.from('1')];
  expect(await served(client.txn(claim))).toEqual({ succeeded: true, results: [1n] });
  expect(await served(client.txn(claim))).toEqual({ succeeded: false, results: stored });
  expect((await served(client.txn({ commands: claim.otherwise }))).results).toEqual(stored);
  expect(sent).toEqual({ writes: 2, reads: 1 });
});

test('scan goes through every page, and gives each key of the prefix once', async () => {
  const { client, served, sent } = setUpStore();
  const keys = Array.from({ length: 1500 }, (_, i) => `in:${i}`);
  await served(Promise.all(['out', ...keys].map((key) => client.put(key, 'value'))));
  const found = [];
  const scan = async () => {
    for await (const { key } of client.scan('in:')) found.push(`${key}`);
  };
  await served(scan());
  expect(found.sort()).toEqual(keys.sort());
  expect(sent.reads).toBeGreaterThan(1);
});

test('deploy names its procedures, and call carries JSON both ways', async () => {
  const { client, served } = setUpStore();
  expect((await served(client.deploy({ bundle }))).procedures).toEqual(['double']);
  expect(await served(client.call('double', { n: 21 }))).toEqual({ n: 42 });
});

test('a deploy ends its message, since it changes how later calls are admitted', async () => {
  const { clock, client, connection } = setUp({ ClientClass: Client });
  for (const request of [client.del('k'), client.deploy({ bundle }), client.call('double')]) {
    track(request);
  }
  await clock.advance();
  expect(connection().runs.map(({ writes }) => writes.length)).toEqual([2, 1]);
});

test('every method takes a signal', async () => {
  const { clock, client } = setUp({ ClientClass: Client });
  const options = { signal: AbortSignal.abort() };
  const requests = [
    client.get('k', options),
    client.put('k', 'v', options),
    client.del('k', options),
    client.incr('k', 1, options),
    client.cas('k', null, 'v', options),
    client.txn({ commands: [] }, options),
    client.deploy({ bundle }, options),
    client.call('double', undefined, options),
    client.scan('', options).next(),
  ].map(track);
  await clock.advance();
  expect(requests).toMatchObject(Array(9).fill(failed('ABORTED', 'not-applied')));
});
