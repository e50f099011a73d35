import { AccessSet, InputError, Publisher, Reader, Writer } from '@psmr/core';
import { expect, test } from 'vitest';
import { jsonMachine } from '../src/json-machine.js';

function encode(text, readOnly = false, format = 1) {
  const writer = new Writer();
  writer.arrayHeader(3);
  writer.uint(format);
  writer.boolean(readOnly);
  writer.string(text);
  return writer.take();
}

function run(machine, command, readOnly = false) {
  const bytes = encode(JSON.stringify(command), readOnly);
  const access = new AccessSet();
  machine.access(new Reader(bytes), access);
  expect(access.readOnly).toBe(readOnly);
  const reply = new Writer();
  machine.execute(new Reader(bytes), reply, { timeMs: 7, slot: 1, offset: 0 });
  return reply.length > 0 ? JSON.parse(new Reader(reply.written()).string()) : undefined;
}

const counter = () =>
  jsonMachine({ initial: { total: 0 }, apply: (state, amount) => (state.total += amount) });
const refusal = (code) => expect.objectContaining({ code, name: 'InputError' });

async function* stream(chunks) {
  yield* chunks;
}

test('apply is given log time, and may return nothing', () => {
  const apply = (_state, wanted, { timeMs }) => (wanted ? timeMs : undefined);
  const machine = jsonMachine({ initial: {}, apply });
  expect([run(machine, true), run(machine, false)]).toEqual([7, undefined]);
});

test.each([
  ['throws', 'REFUSED', (state) => state.missing.field],
  ['gives its own code', 'SOLD_OUT', () => raise(new InputError('SOLD_OUT', 'none left'))],
  ['stores a Map', 'NOT_JSON', (state) => void state.items.push(new Map())],
  ['stores NaN', 'NOT_JSON', (state) => void state.items.push(Number.NaN)],
  ['makes a cycle', 'NOT_JSON', (state) => void state.items.push(state)],
  ['returns a bigint', 'NOT_JSON', () => 1n],
  ['is async', 'NOT_JSON', async () => raise(new Error('late'))],
  ['outgrows the bound', 'TOO_LARGE', (state) => state.items.push('x'.repeat(2 ** 20))],
])('a command that %s is refused as %s, and changes nothing', (_what, code, fault) => {
  const machine = jsonMachine({
    initial: { items: [] },
    apply(state) {
      state.items.push(1);
      return fault(state);
    },
  });
  const before = machine.summary();
  expect(() => run(machine, null)).toThrow(refusal(code));
  expect(machine.summary()).toEqual(before);
});

function raise(error) {
  throw error;
}

test('a read may not change the state', () => {
  const machine = counter();
  expect(() => run(machine, 1, true)).toThrow(refusal('READ_ONLY'));
  expect(run(machine, 0, true)).toBe(0);
});

test.each([
  ['is empty', 'MALFORMED', Buffer.alloc(0)],
  ['is not JSON', 'MALFORMED', encode('{')],
  ['has a later format', 'MALFORMED', encode('1', false, 2)],
  ['has bytes left over', 'MALFORMED', Buffer.concat([encode('1'), Buffer.of(0)])],
  ['would overflow the stack', 'NOT_JSON', encode('['.repeat(50_000) + ']'.repeat(50_000))],
])('a command that %s is refused as %s before it is logged', (_what, code, bytes) => {
  expect(() => counter().access(new Reader(bytes), new AccessSet())).toThrow(refusal(code));
});

test('a snapshot holds the state at the moment it was asked for', async () => {
  const [original, copy] = [counter(), counter()];
  run(original, 5);
  const [summary, chunks] = [original.summary(), original.snapshot()];
  run(original, 1);
  expect(original.summary()).not.toEqual(summary);
  await copy.restore(stream(chunks));
  expect(copy.summary()).toEqual(summary);
  expect(run(copy, 2)).toBe(7);
});

test('a snapshot of something else is refused', async () => {
  for (const chunks of [[], [Buffer.from('\x02{}')], [Buffer.from('\x01{}'), Buffer.of(1)]]) {
    await expect(counter().restore(stream(chunks))).rejects.toMatchObject({ code: 'BAD_SNAPSHOT' });
  }
});

test('a write publishes JSON, and a read may not', () => {
  const machine = jsonMachine({
    initial: {},
    apply: (_state, key, _position, publish) => publish(key, { n: 1 }),
  });
  const run = (readOnly) => {
    const events = new Publisher();
    machine.execute(
      new Reader(encode('"topic"', readOnly)),
      new Writer(),
      { timeMs: 0, slot: 1, offset: 0 },
      events,
    );
    const event = events.event();
    return [`${event.binCopy()}`, `${event.binCopy()}`];
  };
  expect(run(false)).toEqual(['topic', '{"n":1}']);
  expect(() => run(true)).toThrow('a read published');
});
