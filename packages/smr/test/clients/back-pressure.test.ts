import { limits } from '@psmr/core';
import { afterAll, beforeAll, expect } from 'vitest';
import { scenario } from '../support/simulator.js';

// The leader's bounds are in terms of the largest reply, which is 128 times smaller here.
const KiB = 1024;
const { replyBytesMax } = limits;
beforeAll(() => void Object.assign(limits, { replyBytesMax: 64 * KiB }));
afterAll(() => void Object.assign(limits, { replyBytesMax }));

const VALUE = Buffer.alloc(32 * KiB, 'v');
/** Nothing runs above ten of the largest replies, and the last that ran may add one more. */
const UNSENT_BYTES_MAX = 11 * 64 * KiB;

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const readLarge = async (client) => (await client.get('large')).length;
const writeAndReadLarge = async (client) => {
  const commands = [
    { op: 'incr', key: 'writes', by: 1 },
    { op: 'get', key: 'large' },
  ];
  return (await client.txn({ commands })).results[1].length;
};
const kinds = { reads: readLarge, writes: writeAndReadLarge };

/** A scenario with a large value, in which a bystander makes small requests throughout. */
function crowded(name, setup, script) {
  scenario(name, { seeds: 1, workMsMax: 1, clientBytesPerMs: KiB, ...setup }, async (scene) => {
    const { world, cluster, leader, client } = scene;
    Object.assign(cluster.network.clients, { congestedBytes: 8 * KiB, socketBufferBytes: KiB });
    await client.put('large', VALUE);
    const seen = { unsentBytes: 0, bystanderMs: 0 };
    let going = true;
    const watchMemory = async () => {
      for (; going; await world.sleep(5)) {
        const streams = cluster.network.streams(leader.id);
        const unsentBytes = streams.reduce((sum, stream) => sum + stream.unsentBytes, 0);
        seen.unsentBytes = Math.max(seen.unsentBytes, unsentBytes);
      }
    };
    const bystand = async () => {
      for (; going; await world.sleep(100)) {
        const startMs = world.nowMs;
        await Promise.all([client.incr('small'), client.get('small')]);
        seen.bystanderMs = Math.max(seen.bystanderMs, world.nowMs - startMs);
      }
    };
    const connect = async () => {
      const other = cluster.client(120_000, [leader]);
      await other.put('hello', '');
      return other;
    };
    const stats = () => leader.replica.stats().replies;
    const watching = Promise.all([watchMemory(), bystand()]);
    await script({ ...scene, seen, connect, stats });
    going = false;
    await watching;
    expect(seen.unsentBytes).toBeLessThan(UNSENT_BYTES_MAX);
    expect(await cluster.settled()).toBe(leader);
  });
}

/** What the leader sends to this client crosses at this pace. */
function slowDown({ world, cluster }, client, messageMs) {
  const [stream] = cluster.streamsOf(client);
  const { onMessage } = stream.listener;
  stream.listener = {
    ...stream.listener,
    onMessage(message) {
      onMessage(message);
      if (message[0] !== 'results') return;
      stream.stopReading();
      world.after(messageMs, () => stream.startReading());
    },
  };
}

for (const [kind, ask] of Object.entries(kinds)) {
  crowded(`a crowd gets every large result of its ${kind}, within one bound`, {}, async (scene) => {
    const clients = await Promise.all(times(60, scene.connect));
    const sizes = await Promise.all(clients.flatMap((client) => times(2, () => ask(client))));
    expect(sizes).toEqual(times(120, () => VALUE.length));
    expect(scene.stats().closedClients).toBe(0);
    expect(scene.seen.bystanderMs).toBeLessThan(kind === 'reads' ? 100 : 1000);
  });

  crowded(`one slow reader of many ${kind} loses none and delays nobody`, {}, async (scene) => {
    const slow = await scene.connect();
    slowDown(scene, slow, 200);
    const sizes = await Promise.all(times(40, () => ask(slow)));
    expect(sizes).toEqual(times(40, () => VALUE.length));
    expect(scene.stats().closedClients).toBe(0);
    expect(scene.seen.bystanderMs).toBeLessThan(100);
  });

  crowded(
    `clients that never take the results of ${kind} make way`,
    { clientBytesPerMs: Infinity },
    async (scene) => {
      const { world, cluster, connect, stats, seen } = scene;
      for (const deaf of await Promise.all(times(24, connect))) {
        sendAndStopReading(cluster, deaf, () => ask(deaf));
      }
      await world.sleep(500);
      expect(await readLarge(await connect())).toBe(VALUE.length);
      expect(stats().closedClients).toBeGreaterThan(0);
      expect(seen.bystanderMs).toBeLessThan(kind === 'reads' ? 100 : 3000);
    },
  );
}

/** The client neither reads nor hangs up, as if its process were frozen after sending. */
function sendAndStopReading(cluster, client, send) {
  const [stream] = cluster.streamsOf(client);
  stream.stopReading();
  void Promise.resolve(send()).catch(() => {});
  cluster.world.after(50, () => {
    stream.process.alive = false;
  });
}

crowded('a client that never reads is left alone while it holds nobody up', {}, async (scene) => {
  const deaf = await scene.connect();
  sendAndStopReading(scene.cluster, deaf, () => Promise.all(times(100, () => readLarge(deaf))));
  await scene.world.sleep(8000);
  expect(scene.stats()).toMatchObject({ closedClients: 0, heldClients: 1 });
  expect(scene.seen.bystanderMs).toBeLessThan(100);
});

crowded('a slow reader whose logged writes overflow cannot stall the rest', {}, async (scene) => {
  const slow = await scene.connect();
  await Promise.all(times(300, () => slow.put('opens the window', '')));
  slowDown(scene, slow, 800);
  await Promise.allSettled(times(200, () => writeAndReadLarge(slow)));
  expect(scene.stats().closedClients).toBe(1);
  expect(scene.seen.bystanderMs).toBeLessThan(3000);
  expect(`${await scene.client.get('writes')}`).toBe('200');
});

crowded('a read that had no room succeeds at its next try', {}, async (scene) => {
  const clients = await Promise.all(times(60, scene.connect));
  const sent = clients.map((client) => {
    const [stream] = scene.cluster.streamsOf(client);
    const messages = [];
    const send = stream.send.bind(stream);
    stream.send = (message) => messages.push(message) && send(message);
    return messages;
  });
  await Promise.all(clients.map(readLarge));
  expect(Math.max(...sent.map((messages) => messages.length))).toBe(2);
});

crowded(
  'many connections with a little each share the bound',
  { seeds: 1, clientBytesPerMs: Infinity },
  async (scene) => {
    const { world, cluster, client, connect } = scene;
    await client.put('little', Buffer.alloc(100));
    const clients = await Promise.all(times(200, connect));
    const streams = clients.map((other) => cluster.streamsOf(other)[0]);
    for (const stream of streams) stream.stopReading();
    const reading = [];
    for (const other of clients) {
      reading.push(...times(60, () => other.get('little')));
      await world.sleep(2);
    }
    for (const stream of streams) stream.startReading();
    expect((await Promise.all(reading)).every((value) => value.length === 100)).toBe(true);
    expect(scene.stats().closedClients).toBe(0);
  },
);

scenario(
  'a large message on a slow link is answered with signs of life, and is sent once',
  { seeds: 1, clientBytesPerMs: 25, storeBytes: 2 ** 24 },
  async ({ cluster, client }) => {
    await client.put('small', '');
    const [stream] = cluster.streamsOf(client);
    const heard = [];
    const { listener } = stream;
    stream.listener = {
      ...listener,
      onMessage: (message) => heard.push(message[0]) && listener.onMessage(message),
    };
    await client.put('large', Buffer.alloc(100_000));
    expect(heard.filter((type) => type === 'alive').length).toBeGreaterThan(10);
    expect(cluster.streamsOf(client)).toEqual([stream]);
  },
);
