import { spawn } from 'node:child_process';
import { createHash, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { serveResp } from '@psmr/resp';
import { Client } from '@psmr/sdk';
import { initDirectory } from '@psmr/storage';
import { vi } from 'vitest';

export const HOST = '127.0.0.1';
export const ADMIN_TOKEN = 'the-admin-token-of-these-tests';
const REPLICA = fileURLToPath(
  new URL('../../../apps/replica/bin/psmr-replica.js', import.meta.url),
);

export const until = (check) => vi.waitUntil(check, { timeout: 30_000, interval: 10 });

/** They are below the range from which the system picks ports by itself. */
export async function freePorts(count) {
  const ports = [];
  while (ports.length < count) {
    const port = randomInt(12_000, 20_000);
    const probe = createServer().listen(port, HOST);
    const free = await once(probe, 'listening').catch(() => false);
    if (free && !ports.includes(port)) ports.push(port);
    await new Promise((resolve) => probe.close(resolve));
  }
  return ports;
}

/** Real replicas, and listeners in this process. */
export async function startCluster({
  size = 1,
  flags = [],
  token = undefined,
  tls = undefined,
} = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'psmr-resp-'));
  const addresses = (await freePorts(size)).map((port) => `${HOST}:${port}`);
  const members = addresses.map((address, i) => ({ id: i + 1, address, voter: true }));
  const env = {
    PSMR_ADMIN_TOKEN: ADMIN_TOKEN,
    PSMR_TOKEN: token,
    PSMR_PEER_SECRET: 'the-secret-of-these-replicas',
  };
  const replicas = [];
  for (const { id } of members) {
    const data = join(folder, `${id}`);
    await initDirectory(data, {
      id,
      clusterName: 'resp',
      membership: { version: 0, members, removed: [] },
    });
    const args = [
      REPLICA,
      'start',
      '--data',
      data,
      '--log-level',
      'error',
      '--workers',
      '1',
      ...flags,
    ];
    replicas.push(spawn(process.execPath, args, { env, stdio: ['ignore', 'ignore', 'inherit'] }));
  }
  const exits = replicas.map((replica) => once(replica, 'exit'));
  const admin = new Client({
    cluster: addresses,
    token: ADMIN_TOKEN,
    tls: tls && { ca: tls.ca },
    timeoutMs: 30_000,
  });
  const listeners = [];
  await admin.connect();
  return {
    addresses,
    replicas,
    admin,
    async serve(options = {}) {
      const settings = { host: HOST, port: 0, cluster: addresses, token, tls, timeoutMs: 30_000 };
      listeners.push(await serveResp({ ...settings, ...options }));
      return listeners.at(-1);
    },
    async leader() {
      const find = async () =>
        (await admin.status()).replicas.find(({ role }) => role === 'leader');
      const { id } = await until(find);
      return { process: replicas[id - 1], address: addresses[id - 1] };
    },
    async stop() {
      for (const peer of open) peer.socket.destroy();
      await Promise.all(listeners.map((listener) => listener.close()));
      admin.destroy();
      for (const replica of replicas) replica.kill('SIGKILL');
      await Promise.all(exits);
      rmSync(folder, { recursive: true });
    },
  };
}

/** Strings have a character for each byte. */
export function encode(words) {
  return `*${words.length}\r\n${words.map((word) => `$${`${word}`.length}\r\n${word}\r\n`).join('')}`;
}

/**
 * Returns a reply and where it ends. A reply keeps its type, as in `+OK`, `:1`, `$text` and `nil$`,
 * and an aggregate is an array that starts with its type.
 */
function decode(text, start) {
  const lineEnd = text.indexOf('\r\n', start);
  if (lineEnd < 0) return undefined;
  const type = text[start];
  const size = Number(text.slice(start + 1, lineEnd));
  let at = lineEnd + 2;
  if (!'$=*%~'.includes(type)) return [text.slice(start, lineEnd), at];
  if (size < 0) return [`nil${type}`, at];
  if ('$='.includes(type)) {
    return at + size + 2 > text.length
      ? undefined
      : [type + text.slice(at, at + size), at + size + 2];
  }
  const items = [type];
  while (items.length <= (type === '%' ? 2 * size : size)) {
    const item = decode(text, at);
    if (!item) return undefined;
    items.push(item[0]);
    at = item[1];
  }
  return [items, at];
}

const open = new Set();

/** A Redis client with no cleverness. A reply that never comes is `closed`. */
export class Peer {
  waiting = [];
  input = '';

  constructor(port, socket = connect({ port, host: HOST, noDelay: true })) {
    this.socket = socket.setEncoding('latin1');
    open.add(this);
    socket.on('error', () => {});
    socket.on('data', (chunk) => this.receive(chunk));
    this.closed = new Promise((resolve) => socket.on('close', resolve)).then(() => {
      open.delete(this);
      for (const resolve of this.waiting.splice(0)) resolve('closed');
    });
  }

  /** Takes a line that is split at spaces, or the words. */
  send(command) {
    return this.sendAll([command]).then(([reply]) => reply);
  }

  sendAll(commands) {
    const texts = commands.map((command) =>
      encode(Array.isArray(command) ? command : command.split(' ')),
    );
    return this.sendRaw(texts.join(''), commands.length);
  }

  sendRaw(text, replyCount = 1) {
    if (!open.has(this)) return Promise.resolve(Array(replyCount).fill('closed'));
    this.socket.write(text, 'latin1');
    const next = () => new Promise((resolve) => this.waiting.push(resolve));
    return Promise.all(Array.from({ length: replyCount }, next));
  }

  receive(chunk) {
    this.input += chunk;
    let at = 0;
    for (let reply = decode(this.input, at); reply; reply = decode(this.input, at)) {
      this.waiting.shift()(reply[0]);
      at = reply[1];
    }
    this.input = this.input.slice(at);
  }
}

/** Seeded choices. */
export function diceOf(seed) {
  let count = 0;
  const below = (bound) =>
    createHash('md5').update(`${seed} ${count++}`).digest().readUInt32LE() % bound;
  return { below, pick: (choices) => choices[below(choices.length)] };
}
