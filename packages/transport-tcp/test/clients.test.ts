import { Server } from 'node:net';
import { InputError, limits, PsmrError } from '@psmr/core';
import { expect, vi } from 'vitest';
import { TcpTransport } from '../src/index.js';
import { writeNow } from '../src/write-now.js';
import { clientHello, frameOf, frameOfBytes, join, speak, test, until } from './harness.js';

vi.mock('../src/write-now.js', { spy: true });

const MiB = 1024 * 1024;
const count = (length) => Array.from({ length }, (_, i) => i);
const welcome = { psmr: 1, cluster: 'test', id: 1, admin: false };

test('a hello with unknown keys is welcomed, and messages may follow it at once', async ({
  net,
}) => {
  const raw = net.raw(await net.echo(), { ...clientHello, later: [1] }, ['x'.repeat(9000)]);
  expect(await raw.next()).toEqual(welcome);
  expect(await raw.next()).toEqual(['x'.repeat(9000)]);
});

test('messages of all sizes arrive in order, and their bytes stay as they were', async ({
  net,
}) => {
  const replica = await net.echo();
  const client = await net.client(replica);
  const sizes = [...count(300).map((i) => i * 37), limits.commandBytesMax, 1, 300_000];
  const reused = Buffer.alloc(limits.commandBytesMax);
  for (const [i, size] of sizes.entries()) client.connection.send(reused.subarray(0, size).fill(i));
  await until(() => client.messages.length === sizes.length);
  for (const { messages } of [client, replica.clients[0]]) {
    expect(messages.every((bin, i) => bin.equals(Buffer.alloc(sizes[i], i)))).toBe(true);
  }
  await until(() => replica.transport.stats().bytesSent > limits.commandBytesMax);
  expect(replica.transport.stats().bytesReceived).toBeGreaterThan(limits.commandBytesMax);
});

test('the sends of one synchronous run leave in one write', async ({ net }) => {
  const client = await net.client(await net.echo());
  const { socket } = client.connection;
  const streamed = vi.spyOn(socket, 'write');
  vi.mocked(writeNow).mockClear();
  for (const i of count(500)) client.connection.send(i);
  await until(() => client.messages.length === 500);
  const direct = vi.mocked(writeNow).mock.calls.filter(([target]) => target === socket);
  expect(direct.length + streamed.mock.calls.length).toBe(1);
});

test('no message comes before the dial resolves, and none is lost to a close', async ({ net }) => {
  const onClient = (connection) => {
    connection.send('first');
    connection.send('last');
    connection.close();
    connection.send('too late');
  };
  const client = await net.client(await net.replica(1, {}, { onClient }));
  expect(client.messages).toEqual([]);
  expect(await client.closed()).toBeUndefined();
  expect(client.messages).toEqual(['first', 'last']);
});

test('a pause holds from the next message on, even past the close of the other end', async ({
  net,
}) => {
  const replica = await net.replica(1);
  const client = await net.client(replica, {}, { onMessage: (_, end) => end.connection.pause() });
  for (const i of count(5)) replica.clients[0].connection.send(i);
  replica.clients[0].connection.close();
  await replica.clients[0].closed();
  for (const i of count(4)) {
    await until(() => client.messages.length > i);
    client.connection.resume();
    expect([client.messages, client.closes]).toEqual([count(i + 1), []]);
  }
  await client.closed();
  expect([client.messages, client.closes]).toEqual([count(5), [undefined]]);
});

test('a paused reader congests the writer, which drains after the resume', async ({ net }) => {
  const replica = await net.replica(1);
  const client = await net.client(replica);
  const [end] = replica.clients;
  end.connection.pause();
  for (const _ of count(32)) client.connection.send(Buffer.alloc(MiB));
  await until(() => replica.transport.stats().bytesReceived > 1000);
  expect([client.connection.congested, client.drains, end.messages]).toEqual([true, 0, []]);
  end.connection.resume();
  await until(() => end.messages.length === 32 && client.drains === 1);
  expect(client.connection.congested).toBe(false);
});

test('close stops messages at once, and each end hears of it once, later', async ({ net }) => {
  const onMessage = (_, end) => {
    end.connection.close();
    end.connection.close();
    end.closesWithin = end.closes.length;
  };
  const replica = await net.replica(1, {}, { onMessage });
  const client = await net.client(replica);
  for (const i of count(3)) client.connection.send(i);
  await until(() => replica.transport.stats().clients === 0);
  expect(replica.clients[0]).toMatchObject({ messages: [0], closes: [undefined], closesWithin: 0 });
  expect(client.closes).toEqual([undefined]);
});

test('a last message reaches a client that is still sending', async ({ net }) => {
  const onMessage = (_, end) => {
    end.connection.send('goodbye');
    end.connection.close();
  };
  const client = await net.client(await net.replica(1, {}, { onMessage }));
  for (const _ of count(200)) client.connection.send(Buffer.alloc(50_000));
  await client.closed();
  expect(client.messages).toEqual(['goodbye']);
});

test('an InputError closes one connection, and any other error is a failure', async ({ net }) => {
  const bug = new TypeError('a bug');
  const onMessage = (message) => {
    throw message === 'bad' ? new InputError('BAD_COMMAND', 'no such command') : bug;
  };
  const replica = await net.replica(1, {}, { onMessage });
  const [first, second] = [await net.client(replica), await net.client(replica)];
  first.connection.send('bad');
  const error = await first.closed();
  expect(error).toBeInstanceOf(PsmrError);
  expect(error).toMatchObject({ code: 'BAD_COMMAND', message: 'no such command' });
  expect([first.messages, second.closes, replica.failures]).toEqual([[], [], []]);
  second.connection.send('other');
  await second.closed();
  expect(replica.failures).toEqual([bug]);
});

test('an error from onClient is a failure', async ({ net }) => {
  const bug = new TypeError('a bug');
  const onClient = () => {
    throw bug;
  };
  const replica = await net.replica(1, {}, { onClient });
  await net.raw(replica, clientHello).closed();
  expect(replica.failures).toEqual([bug]);
});

test('bad bytes close their own connection, with the reason, and nothing else', async ({ net }) => {
  const replica = await net.echo();
  const bystander = await net.client(replica);
  const after = (bytes) => Buffer.concat([frameOf(clientHello), bytes]);
  const cases = [
    [Buffer.from('GET / HTTP/1.1\r\n\r\n'), 'FRAME_TOO_LARGE'],
    [Buffer.from([0, 0, 0x10, 1]), 'FRAME_TOO_LARGE'],
    [frameOf(['hello']), 'MALFORMED'],
    [frameOf(null), 'MALFORMED'],
    [frameOf({ psmr: 1, role: 'king' }), 'MALFORMED'],
    [frameOf({ psmr: 1, role: 'peer' }), 'MALFORMED'],
    [frameOf({ ...clientHello, token: 7 }), 'MALFORMED'],
    [frameOf({ ...clientHello, psmr: 2 }), 'BAD_VERSION'],
    [after(Buffer.from([1, 0, 0, 0])), 'FRAME_TOO_LARGE'],
    [after(frameOfBytes([0xd4, 0, 0])), 'MALFORMED'],
  ];
  for (const [bytes, code] of cases) {
    const raw = net.raw(replica);
    raw.socket.write(bytes);
    expect(await raw.refusal()).toBe(code);
  }
  expect(await bystander.ask('still here')).toBe('still here');
  expect([replica.failures, replica.transport.stats().refusals]).toEqual([[], cases.length]);
});

test('a client that never reads is closed, and others are served', async ({ net }) => {
  const replica = await net.echo({ unreadBytesMax: 2 * MiB });
  net.socket(replica).write(frameOf(clientHello));
  const deaf = await until(() => replica.clients[0]);
  const bystander = await net.client(replica);
  for (let sent = 0; deaf.closes.length === 0; sent++) {
    expect(sent).toBeLessThan(100);
    deaf.connection.send(Buffer.alloc(MiB));
    expect(await bystander.ask(sent)).toBe(sent);
  }
  expect(deaf.closes).toMatchObject([{ code: 'TOO_SLOW' }]);
});

test('closing the transport does not wait for a client that never reads', async ({ net }) => {
  const replica = await net.replica(1);
  net.socket(replica).write(frameOf(clientHello));
  const deaf = await until(() => replica.clients[0]);
  for (const _ of count(32)) deaf.connection.send(Buffer.alloc(MiB));
  await replica.transport.close();
  expect(deaf.closes).toHaveLength(1);
  await expect(net.client(replica)).rejects.toMatchObject({ code: 'UNREACHABLE' });
});

test('a handshake that stalls is ended', async ({ net }) => {
  const replica = await net.echo({ handshakeTimeoutMs: 50 });
  const [silent, halting] = [net.raw(replica), net.raw(replica)];
  halting.socket.write(frameOf(clientHello).subarray(0, 9));
  await Promise.all([silent.closed(), halting.closed(), replica.logged('HANDSHAKE_TIMEOUT')]);
  expect(replica.transport.stats()).toMatchObject({ handshakesPending: 0, refusals: 2 });
});

test('silent connections are bounded, lock nobody out and do not flood the log', async ({
  net,
}) => {
  const replica = await net.echo({ handshakeTimeoutMs: 60_000 });
  for (const _ of count(11)) {
    const sockets = count(100).map(() => net.socket(replica));
    await until(() => sockets.every((socket) => !socket.connecting));
  }
  await until(() => replica.transport.stats().refusals === 1100 - 1024);
  expect(replica.transport.stats().handshakesPending).toBe(1024);
  expect(await (await net.client(replica)).ask('in')).toBe('in');
  await join(replica, await net.replica(2));
  expect(replica.logs.filter(({ code }) => code === 'TOO_MANY_HANDSHAKES')).toHaveLength(6);
});

test('the client limit keeps out clients until one leaves, and never peers', async ({ net }) => {
  const replica = await net.echo({ clientsMax: 1 });
  const first = await net.client(replica);
  await expect(net.client(replica)).rejects.toMatchObject({ code: 'TOO_MANY_CLIENTS' });
  await join(replica, await net.replica(2));
  first.connection.close();
  await until(() => replica.transport.stats().clients === 0);
  expect(await (await net.client(replica)).ask('in')).toBe('in');
});

test('a client of another cluster is told both names', async ({ net }) => {
  await expect(net.client(await net.echo(), { clusterName: 'other' })).rejects.toMatchObject({
    code: 'WRONG_CLUSTER',
    message: expect.stringMatching(/"test".*"other"/),
  });
});

test('a dial ends when its signal does, and a connection outlives its signal', async ({ net }) => {
  const abort = new AbortController();
  const hooks = { signal: abort.signal };
  const client = await net.client(await net.echo(), {}, hooks);
  const mute = await net.server(() => abort.abort());
  await expect(net.client(mute, {}, hooks)).rejects.toMatchObject({ code: 'UNREACHABLE' });
  await expect(net.client(mute, {}, hooks)).rejects.toMatchObject({ code: 'UNREACHABLE' });
  expect(await client.ask('alive')).toBe('alive');
});

test('a dial tells a newer server and a cut frame from a clean close', async ({ net }) => {
  const newer = await net.server((socket) => speak(socket).send({ ...welcome, psmr: 2 }));
  await expect(net.client(newer)).rejects.toMatchObject({ code: 'BAD_VERSION' });
  const cut = Buffer.concat([frameOf(welcome), frameOf('cut short').subarray(0, 8)]);
  const client = await net.client(await net.server((socket) => socket.resume().end(cut)));
  expect(await client.closed()).toMatchObject({ code: 'UNREACHABLE' });
});

test('an address that cannot be bound rejects start with one line', async ({ net }) => {
  const { address } = await net.replica(1);
  await expect(net.replica(2, { address })).rejects.toMatchObject({
    code: 'ADDRESS_IN_USE',
    message: `${address} is in use; stop what listens there, or choose another port`,
  });
  await expect(net.replica(2, { listen: 'nowhere' })).rejects.toMatchObject({
    code: 'BAD_ADDRESS',
  });
  const listen = vi.spyOn(Server.prototype, 'listen').mockImplementationOnce(function () {
    const error = Object.assign(new Error('listen'), { code: 'EADDRNOTAVAIL' });
    process.nextTick(() => this.emit('error', error));
  });
  await expect(net.replica(2)).rejects.toMatchObject({ code: 'CANNOT_LISTEN' });
  listen.mockRestore();
});

test('a transport closed while it starts leaves nothing listening', async ({ net }) => {
  const transport = new TcpTransport({ id: 1, clusterName: 'test', address: '127.0.0.1:0' });
  await Promise.all([transport.start({}), transport.close()]);
  await expect(net.client(transport)).rejects.toMatchObject({ code: 'UNREACHABLE' });
});
