import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { parseAddress } from '@psmr/core';
import { Packr } from 'msgpackr';
import { test as plainTest, vi } from 'vitest';
import { createDial, TcpTransport } from '../src/index.js';

const packr = new Packr({ useRecords: false });

export const until = (condition) => vi.waitUntil(condition, { timeout: 20_000, interval: 5 });

export function frameOfBytes(bytes, version = 1) {
  const header = Buffer.from([0, 0, 0, 0, version]);
  header.writeUInt32BE(bytes.length + 1);
  return Buffer.concat([header, Buffer.from(bytes)]);
}

export const frameOf = (message) => frameOfBytes(packr.pack(message));

export const clientHello = { psmr: 1, role: 'client' };

export function peerHello(fields = {}) {
  const party = { id: 2, cluster: 'test', address: '127.0.0.1:1', incarnation: '', nonce: 'n' };
  return { psmr: 1, role: 'peer', to: 1, ...party, ...fields };
}

export const member = ({ id, address }) => ({ id, address, voter: true });

/** Makes the replicas members of one cluster, and waits for all their links. */
export async function join(...replicas) {
  for (const { transport } of replicas) transport.setMembers(replicas.map(member));
  await until(() => replicas.every((replica) => replica.peers() === replicas.length - 1));
}

function recorder(hooks) {
  const end = { messages: [], closes: [], drains: 0, progress: 0 };
  end.listener = {
    onMessage(message) {
      end.messages.push(message);
      hooks.onMessage?.(message, end);
    },
    onDrain: () => end.drains++,
    onProgress: () => end.progress++,
    onClose: (error) => end.closes.push(error),
  };
  end.closed = () => until(() => end.closes.length > 0).then(() => end.closes[0]);
  return end;
}

/** Speaks frames through msgpackr alone, as a client in another language would. */
export function speak(socket) {
  const raw = { socket, messages: [], send: (message) => socket.write(frameOf(message)) };
  let bytes = Buffer.alloc(0);
  socket.on('error', () => {});
  socket.on('data', (chunk) => {
    bytes = Buffer.concat([bytes, chunk]);
    while (bytes.length >= 4 && bytes.length >= 4 + bytes.readUInt32BE()) {
      const end = 4 + bytes.readUInt32BE();
      raw.messages.push(packr.unpack(bytes.subarray(5, end)));
      bytes = bytes.subarray(end);
    }
  });
  raw.next = () => until(() => raw.messages.length > 0).then(() => raw.messages.shift());
  raw.closed = () => until(() => socket.destroyed);
  raw.refusal = () => raw.closed().then(() => raw.messages.at(-1)?.[1]);
  return raw;
}

/** Everything that one test opens on loopback. */
class Network {
  cleanups = [];

  async replica(id, options = {}, hooks = {}) {
    const replica = { id, heard: [], progress: [], clients: [], failures: [], logs: [] };
    const log = (fields, message) => replica.logs.push({ ...fields, message });
    const logger = { info: log, warn: log, error: log };
    const defaults = { id, clusterName: 'test', address: '127.0.0.1:0', logger };
    const transport = new TcpTransport({ ...defaults, ...options });
    this.cleanups.push(() => transport.close());
    await transport.start({
      onPeerMessage(from, message) {
        replica.heard.push([from, message]);
        hooks.onPeerMessage?.(message);
      },
      onPeerProgress: (from) => replica.progress.push(from),
      onClient(connection, rights) {
        hooks.onClient?.(connection);
        const end = Object.assign(recorder(hooks), { connection, rights });
        replica.clients.push(end);
        return end.listener;
      },
      onFailure: (error) => replica.failures.push(error),
    });
    return Object.assign(replica, {
      transport,
      address: transport.address,
      peers: () => transport.stats().peersConnected,
      logged: (code) => until(() => replica.logs.find((line) => line.code === code)),
    });
  }

  echo(options = {}) {
    return this.replica(1, options, { onMessage: (message, end) => end.connection.send(message) });
  }

  async client({ address }, options = {}, hooks = {}) {
    const end = recorder(hooks);
    const signal = hooks.signal ?? new AbortController().signal;
    end.connection = await createDial(options)(address, end.listener, signal);
    this.cleanups.push(() => end.connection.close());
    end.ask = async (message) => {
      const count = end.messages.length;
      end.connection.send(message);
      await until(() => end.messages.length > count);
      return end.messages[count];
    };
    return end;
  }

  socket({ address }) {
    const socket = connect({ ...parseAddress(address), noDelay: true });
    socket.on('error', () => {});
    this.cleanups.push(() => socket.destroy());
    return socket;
  }

  raw(target, ...messages) {
    const raw = speak(this.socket(target));
    for (const message of messages) raw.send(message);
    return raw;
  }

  async server(onSocket, create = createServer) {
    const server = create((socket) => {
      socket.on('error', () => {});
      this.cleanups.push(() => socket.destroy());
      onSocket(socket);
    });
    this.cleanups.push(() => server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return { server, address: `127.0.0.1:${server.address().port}` };
  }

  /** Stands before a replica. A frozen connection carries nothing, and neither end is told. */
  async proxy(target) {
    const proxy = { id: target.id, target, pairs: [], frozen: false, sent: [], answered: [] };
    const flow = ([near, far]) => near.pipe(far).pipe(near);
    const { address } = await this.server((near) => {
      const far = this.socket(proxy.target);
      near.on('data', (chunk) => proxy.sent.push(chunk)).pause();
      far.on('data', (chunk) => proxy.answered.push(chunk)).pause();
      far.on('error', () => near.destroy());
      proxy.pairs.push([near, far]);
      if (!proxy.frozen) flow([near, far]);
    });
    proxy.freeze = () => {
      proxy.frozen = true;
      for (const socket of proxy.pairs.flat()) socket.unpipe().pause();
    };
    proxy.thaw = (pairs) => {
      proxy.frozen = false;
      pairs.forEach(flow);
    };
    return Object.assign(proxy, { address });
  }
}

export const test = plainTest.extend({
  // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
  async net({}, use) {
    const net = new Network();
    await use(net);
    await Promise.all(net.cleanups.map((cleanup) => cleanup()));
  },
});
