import { InputError, Writer } from '@psmr/core';
import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { expect, test } from 'vitest';
import { encodeFrame } from '../src/encode.js';
import { CLIENT_FRAMES } from '../src/frame.js';
import { FrameParser } from '../src/frame-parser.js';
import { ReceiveBudget } from '../src/receive-budget.js';
import { frameOf, frameOfBytes } from './harness.js';

const packr = new Packr({ useRecords: false, int64AsType: 'number' });

const scalar = fc.oneof(
  fc.constantFrom(null, true, false),
  fc.maxSafeInteger(),
  fc.integer({ min: -200, max: 70_000 }),
  fc.double().filter((value) => !Object.is(value, -0)),
  fc.string({ unit: 'binary', maxLength: 12 }),
  fc.nat(300).map((length) => 'x'.repeat(length)),
  fc.nat(300).map((length) => Buffer.alloc(length, `${length}`)),
);
const key = fc.nat(99).map((number) => `${number % 2 ? 'k' : 'é'}${number}`);
const holding = (value, most) =>
  fc.oneof(
    value,
    fc.array(value, { maxLength: most, size: 'max' }),
    fc.dictionary(key, value, { maxKeys: most, size: 'max' }),
  );
const message = holding(holding(scalar, 20), 3);

function encoded(...messages) {
  const writer = new Writer();
  for (const each of messages) encodeFrame(writer, each);
  return writer.take();
}

function parse(stream, sizes = [stream.length], borrowed = false) {
  const parser = new FrameParser();
  parser.limits = CLIENT_FRAMES;
  const messages = [];
  for (let at = 0, i = 0; at < stream.length; i++) {
    const chunk = Buffer.from(stream.subarray(at, at + sizes[i % sizes.length]));
    at += chunk.length;
    parser.feed(chunk, chunk.length, borrowed);
    // Every third chunk is left unread, as by a listener that has paused.
    if (i % 3 === 2 && at < stream.length) parser.keep();
    else
      for (let next = parser.next(); next !== undefined; next = parser.next()) messages.push(next);
    if (borrowed) chunk.fill(0xc1);
  }
  return messages;
}

const sizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 6 }), fc.integer({ min: 1, max: 9000 })),
  {
    minLength: 1,
  },
);

test('any split of a stream gives the same messages, even if each chunk is overwritten', () => {
  fc.assert(
    fc.property(fc.array(message, { maxLength: 5 }), sizes, fc.boolean(), (all, cuts, borrowed) => {
      expect(parse(encoded(...all), cuts, borrowed)).toEqual(all);
    }),
  );
});

test('msgpackr reads what is written, and what it writes is read', () => {
  fc.assert(
    fc.property(message, (value) => {
      expect(packr.unpack(encoded(value).subarray(5))).toEqual(value);
      expect(parse(frameOf(value))).toEqual([value]);
    }),
  );
});

test('junk and damaged frames give messages or an InputError, and nothing else', () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  const damaged = fc.tuple(message, edits).map(([value, changes]) => {
    const bytes = encoded(value);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    return bytes;
  });
  const junk = fc.uint8Array({ maxLength: 24 });
  const streams = fc.oneof(
    damaged,
    junk.map((bytes) => Buffer.from(bytes)),
    junk.map((bytes) => frameOfBytes(bytes)),
  );
  let refused = 0;
  fc.assert(
    fc.property(streams, sizes, (stream, cuts) => {
      try {
        parse(stream, cuts);
      } catch (error) {
        expect(error).toBeInstanceOf(InputError);
        refused++;
      }
    }),
    { numRuns: 2000 },
  );
  expect(refused).toBeGreaterThan(500);
});

const nested = (depth) => [...Array(depth).fill(0x91), 0];
const numericKeys = Array(1000).fill({ 1000: 0 });

test.each([
  ['no value', frameOfBytes([]), 'MALFORMED'],
  ['two values', frameOfBytes([1, 2]), 'MALFORMED'],
  ['a bin longer than its frame', frameOfBytes([0xc6, 0xff, 0xff, 0xff, 0xff]), 'MALFORMED'],
  ['four billion elements', frameOfBytes([0xdd, 0xff, 0xff, 0xff, 0xff, 0]), 'MALFORMED'],
  ['too many values', frameOf(Array(300).fill(Array(300).fill(0))), 'MALFORMED'],
  ['many keys that read as indexes', frameOf(numericKeys), 'MALFORMED'],
  ['deep nesting', frameOfBytes(nested(33)), 'MALFORMED'],
  ['a key that is no string', frameOfBytes([0x81, 0x90, 0]), 'MALFORMED'],
  ['a long key', frameOf({ ['k'.repeat(256)]: 0 }), 'MALFORMED'],
  ['another version', frameOfBytes([0], 2), 'BAD_VERSION'],
  ['a length over the limit', Buffer.from([0, 0xa0, 0, 1]), 'FRAME_TOO_LARGE'],
])('a frame with %s is refused', (_, stream, code) => {
  expect(() => parse(stream)).toThrow(expect.objectContaining({ code }));
});

test('every extension type is refused', () => {
  for (const type of [0xc1, 0xc7, 0xc8, 0xc9, 0xd4, 0xd5, 0xd6, 0xd7, 0xd8]) {
    expect(() => parse(frameOfBytes([0x91, type, 0, 0]))).toThrow(/not plain MessagePack/);
  }
});

test('the deepest message that can be sent can be received', () => {
  const [deepest] = parse(frameOfBytes(nested(32)));
  expect(encoded(deepest)).toEqual(frameOfBytes(nested(32)));
  expect(() => encoded([deepest])).toThrow(/nesting/);
});

test('integers up to 2^53 are numbers however they were sent, and are sent as integers', () => {
  for (const value of [2 ** 32, 2 ** 53 - 1, 1 - 2 ** 53]) {
    expect(parse(frameOf([value, BigInt(value)]))).toEqual([[value, value]]);
    expect(encoded(value)[5]).toBe(value > 0 ? 0xcf : 0xd3);
  }
  expect(parse(encoded(2n ** 60n + 1n))).toEqual([2n ** 60n + 1n]);
});

test('undefined is nil in an array and absent from a map', () => {
  expect(parse(encoded([undefined, { a: undefined, b: 1 }]))).toStrictEqual([[null, { b: 1 }]]);
});

test('a key named __proto__ does not reach the prototype', () => {
  const [value] = parse(encoded(JSON.parse('{"__proto__":{"admin":true}}')));
  expect(value.admin).toBeUndefined();
});

test('a message that cannot be sent leaves the frames before it whole', () => {
  const writer = new Writer();
  encodeFrame(writer, 'first');
  for (const value of [new Date(), new Map(), () => {}, 2n ** 64n, new Float64Array(1)]) {
    expect(() => encodeFrame(writer, [1, value])).toThrow(/cannot hold/);
  }
  encodeFrame(writer, 'second');
  expect(parse(writer.take())).toEqual(['first', 'second']);
});

test('a tiny bin keeps neither a large chunk nor a large frame alive', () => {
  const [tiny, large] = [Buffer.from('tiny'), Buffer.alloc(200_000, 7)];
  const [alone, [beside, { inMap }, big]] = parse(encoded(tiny, [tiny, { inMap: tiny }, large]));
  for (const bin of [alone, beside, inMap]) {
    expect(bin).toEqual(tiny);
    expect(bin.buffer.byteLength).toBeLessThanOrEqual(Buffer.poolSize);
  }
  expect(big.equals(large)).toBe(true);
});

test('a frame that waited for room gives it back, though the rest came while it waited', () => {
  const budget = new ReceiveBudget(400_000);
  const receiver = () => ({
    bytesReceived: 0,
    heldBack: false,
    onRoom() {},
    onWaiting() {},
    onStalled() {},
  });
  const [holder, waiter] = [receiver(), receiver()];
  budget.grow(holder, 0, 400_000);
  const parser = new FrameParser();
  parser.limits = CLIENT_FRAMES;
  parser.room = {
    grow: (heldBytes, frameBytes) => budget.grow(waiter, heldBytes, frameBytes),
    release: () => budget.release(waiter),
  };
  const value = 'x'.repeat(100_000);
  const stream = Buffer.from(encoded(value));

  parser.feed(stream, 1000, false);
  expect(parser.next()).toBeUndefined();
  expect(budget.waitingCount).toBe(1);
  parser.feed(stream.subarray(1000), stream.length - 1000, false);
  budget.release(holder);
  expect(parser.next()).toBe(value);
  expect(budget.usedBytes).toBe(0);
});
