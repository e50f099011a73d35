import { InputError, Writer } from '@psmr/core';
import { writeCommand } from '@psmr/kvstore/commands';
import { expect, test } from 'vitest';
import { parsePeerMessage } from '../../src/wire/peer-messages.js';
import { Random, read, scenario } from '../support/simulator.js';

const oddValues = [null, -1, 0, 1.5, 2 ** 53, 2 ** 40, 'text', true, [], [[]], {}, Buffer.alloc(0)];

/** Changes one part of a value: a byte of its bytes, or a field or an element at any depth. */
function mutate(value, random) {
  if (Buffer.isBuffer(value) && value.length > 0 && random.chance(0.9)) {
    const copy = Buffer.from(value);
    copy[random.integer(0, copy.length - 1)] = random.integer(0, 255);
    return random.chance(0.2) ? copy.subarray(0, random.integer(0, copy.length)) : copy;
  }
  const keys =
    value && typeof value === 'object' && !Buffer.isBuffer(value) ? Object.keys(value) : [];
  if (keys.length === 0 || random.chance(0.05)) return random.pick(oddValues);
  const copy = Array.isArray(value) ? [...value] : { ...value };
  const key = random.pick(keys);
  copy[key] = mutate(copy[key], random);
  return copy;
}

function listOf(commands, asReads) {
  const out = new Writer();
  for (const [id, command] of commands.entries()) {
    if (asReads) for (const number of [id, 1]) out.uint(number);
    const start = out.openBin();
    writeCommand(out, command);
    out.closeBin(start);
  }
  return out.take();
}

scenario(
  'no mangled client message stops a replica or parts it from the others',
  { seeds: 3 },
  async ({ world, cluster, client, leader }) => {
    const get = { op: 'get', key: 'k' };
    const put = { op: 'put', key: 'k', value: '1', ttlMs: 50 };
    const writes = listOf(
      [put, { op: 'incr', key: 'k' }, { op: 'txn', commands: [put, get] }],
      false,
    );
    const reads = listOf([get, { op: 'scan' }], true);
    const seen = { closed: 0, answered: 0 };
    for (let round = 0; round < 400; round++) {
      let session = 0;
      const connection = await leader.replica.dial('', {
        onMessage([type, , , value]) {
          if (type === 'return') session ||= value;
          if (type === 'results') seen.answered++;
        },
        onDrain() {},
        onClose() {},
      });
      connection.send(['call', 1, 'open']);
      await cluster.until('a session is open', () => session);
      const valid = [
        ['run', session, 1, 1, writes, reads, 0],
        ['call', 2, 'close', session],
      ];
      connection.send(mutate(valid[round % 10 === 0 ? 1 : 0], world.random));
      await world.sleep(10);
      if (connection.closed) seen.closed++;
      connection.close();
    }
    expect(Math.min(seen.closed, seen.answered)).toBeGreaterThan(30);
    await client.put('after', 'value');
    expect(await read(client, 'after')).toBe('value');
    await cluster.settled();
    expect(new Set(cluster.hosts.map((host) => cluster.report(host).digest)).size).toBe(1);
  },
);

test.each([1, 2, 3])('a mangled peer message is parsed or refused, with seed %i', (seed) => {
  const random = new Random(seed);
  const bytes = Buffer.from('value');
  const valid = [
    {
      type: 'accept',
      ballot: 1,
      firstSlot: 1,
      values: [bytes],
      commitIndex: 0,
      stream: 1,
      round: 0,
    },
    { type: 'promise', ballot: 1, commitIndex: 0, entries: [{ ballot: 1, value: bytes }] },
    { type: 'fetch', transfer: 1, index: 0, ballot: 1 },
    { type: 'chunk', transfer: 1, index: 0, bytes },
    { type: 'digest', slot: 1, digest: 'abc' },
  ];
  let refused = 0;
  for (let round = 0; round < 3000; round++) {
    try {
      parsePeerMessage(mutate(random.pick(valid), random));
    } catch (error) {
      expect(error).toBeInstanceOf(InputError);
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(1000);
  expect(refused).toBeLessThan(3000);
});
