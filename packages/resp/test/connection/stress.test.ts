import { randomInt } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { silentLogger } from '@psmr/core';
import { afterAll, expect, test, vi } from 'vitest';
import { diceOf, encode, Peer, startCluster, until } from '../harness.js';

const seed = Number(process.env.PSMR_SEED ?? randomInt(2 ** 31));
const LANES = 40;
const CONNECTIONS_IN_A_LANE = 2;
const cluster = await startCluster();

afterAll(() => cluster.stop());

/** Each value names its connection and its place, so that no reply can pass for another. */
function scriptOf(key, dice) {
  const script = [];
  let stored = 'nil$';
  for (let left = 1 + dice.below(30); left > 0; left--) {
    const size = dice.below(40) === 0 ? 150_000 : dice.pick([0, 20, 2000]);
    const value = `${key}/${left};`.padEnd(size, `${left}${key}`);
    const kind = dice.pick(['SET', 'GET', 'GET', 'ECHO', 'MULTI']);
    if (kind === 'GET') script.push([['GET', key], stored]);
    if (kind === 'ECHO') script.push([['ECHO', value], `$${value}`]);
    if (kind === 'SET') script.push([['SET', key, value], '+OK']);
    if (kind === 'MULTI') {
      script.push([['MULTI'], '+OK'], [['GET', key], '+QUEUED']);
      script.push([['SET', key, value], '+QUEUED'], [['EXEC'], ['*', stored, '+OK']]);
    }
    if (kind === 'SET' || kind === 'MULTI') stored = `$${value}`;
  }
  return script;
}

/** More replies than the system's buffers hold. */
function floodOf(key) {
  const value = key.padEnd(60_000, key);
  return [[['SET', key, value], '+OK'], ...Array(120).fill([['GET', key], `$${value}`])];
}

async function converse(port, key, floods, mayBeDropped) {
  const dice = diceOf(`${seed} ${key}`);
  const ending = dice.pick(['wait', 'quit', 'half-close', 'reset']);
  const script = [...(floods ? floodOf(`${key}!`) : []), ...scriptOf(key, dice)];
  if (ending === 'quit') script.push([['QUIT'], '+OK']);
  const text = script.map(([words]) => encode(words)).join('');
  const peer = new Peer(port);
  await peer.send('PING');
  const answered = peer.sendRaw('', script.length);
  if (floods || dice.below(3) === 0) peer.socket.pause();
  const end = ending === 'reset' ? dice.below(text.length) : text.length;
  for (let at = 0; at < end; await nextTurn()) {
    const next = Math.min(end, at + 1 + dice.below(dice.pick([8, 200, 5000, 100_000])));
    peer.socket.write(text.slice(at, next), 'latin1');
    at = next;
  }
  if (ending === 'reset') peer.socket.resetAndDestroy();
  if (ending === 'half-close') peer.socket.end('*2\r\n$3\r\nGET');
  if (floods) await cluster.admin.status();
  peer.socket.resume();
  const replies = await answered;
  if (ending === 'wait') peer.socket.destroy();
  await peer.closed;
  const cut = mayBeDropped || ending === 'reset';
  const owed = cut ? replies.filter((reply) => reply !== 'closed') : replies;
  const wrong = owed.findIndex((reply, i) => String(reply) !== String(script[i][1]));
  expect(wrong, `the first wrong reply to ${key}, ending by ${ending}`).toBe(-1);
}

async function crowd(listener, name, mayBeDropped) {
  const lanes = Array.from({ length: LANES }, async (_, lane) => {
    for (let i = 0; i < CONNECTIONS_IN_A_LANE; i++) {
      await converse(listener.port, `${name}.${lane}.${i}`, lane < 2, mayBeDropped);
    }
  });
  await Promise.all(lanes);
  await until(() => listener.stats().connections === 0);
  expect(listener.stats().bufferBytes).toBe(0);
}

test(`connections that come and go each get their own replies, in order (seed ${seed})`, async () => {
  await crowd(await cluster.serve(), 'roomy', false);
});

test(`no reply goes astray while connections are dropped for room (seed ${seed})`, async () => {
  const warn = vi.fn();
  const logger = { ...silentLogger, warn };
  await crowd(await cluster.serve({ bufferBytesMax: 128 * 1024, logger }), 'tight', true);
  expect(warn).toHaveBeenCalledWith(expect.anything(), expect.stringContaining('held most'));
});

test(`no reply is lost or goes astray while connections are slowed down (seed ${seed})`, async () => {
  await crowd(await cluster.serve({ bufferTargetBytes: 128 * 1024 }), 'slowed', false);
});
