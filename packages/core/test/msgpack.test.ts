import fc from 'fast-check';
import { Packr } from 'msgpackr';
import { expect, test } from 'vitest';
import { InputError, memoryOf, Reader, Writer } from '../src/index.js';

const packr = new Packr({ useRecords: false, int64AsType: 'bigint' });

const edges = [0, 31, 32, 127, 128, 255, 256, 320, 321, 65_535, 65_536];
const length = fc.oneof(fc.nat(40), fc.constantFrom(...edges));
const bytes = length.map((count) => Buffer.alloc(count, `${count}abc`));
const text = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 40, size: 'max' }),
  length.map((count) => 'x'.repeat(count)),
);
const uint = fc.oneof(fc.maxSafeNat(), fc.nat(), fc.constantFrom(...edges, 2 ** 32 - 1, 2 ** 32));
const int64 = fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(-70_000n, 70_000n));

function written(write) {
  const writer = new Writer(1);
  write(writer);
  return writer.take();
}

/** Reads from the middle of a larger buffer, and checks that exactly the value was consumed. */
function read(encoded, method) {
  const padded = Buffer.concat([Buffer.alloc(3), encoded, Buffer.alloc(3)]).subarray(1);
  const reader = new Reader().focus(memoryOf(padded), 2, 2 + encoded.length);
  const value = reader[method]();
  expect(reader.at).toBe(reader.end);
  return value;
}

/** msgpackr writes a number in its shortest form only within 32 bits, and a float beyond. */
const packInteger = (value) =>
  packr.pack(Math.abs(Number(value)) < 2 ** 31 ? Number(value) : BigInt(value));
const same = (value) => value;

test.each([
  ['uint', 'uint', uint, packInteger, Number],
  ['bigint', 'bigint', int64, packInteger, BigInt],
  ['string', 'string', text, packr.pack, same],
  ['boolean', 'boolean', fc.boolean(), packr.pack, same],
  ['bin', 'binCopy', bytes, packr.pack, same],
])('%s agrees with msgpackr in both directions', (writing, reading, values, pack, convert) => {
  const comparable = (value) => (Buffer.isBuffer(value) ? value.toString('latin1') : value);
  fc.assert(
    fc.property(values, (value) => {
      const ours = written((writer) => writer[writing](value));
      const results = [
        convert(packr.unpack(ours)),
        read(ours, reading),
        read(pack(value), reading),
      ];
      for (const result of results) expect(comparable(result)).toBe(comparable(value));
      expect(() => read(ours.subarray(0, -1), reading)).toThrow(InputError);
    }),
  );
});

test('array headers and nils agree with msgpackr', () => {
  for (const count of [0, 15, 16, 65_535, 65_536]) {
    const nils = Array(count).fill(null);
    const ours = written((writer) => {
      writer.arrayHeader(count);
      for (const _ of nils) writer.nil();
    });
    expect(packr.unpack(ours).length).toBe(count);
    const reader = new Reader(packr.pack(nils));
    expect(reader.arrayLength()).toBe(count);
    expect(nils.every(() => reader.nil()) && reader.done).toBe(true);
  }
});

test('every way to write a bin gives the same content', () => {
  fc.assert(
    fc.property(text, (value) => {
      const content = Buffer.from(value);
      const all = written((writer) => {
        writer.bin(value);
        writer.binFrom(memoryOf(content), 0, content.length);
        const start = writer.openBin();
        writer.rawFrom(memoryOf(content), 0, content.length);
        writer.closeBin(start);
      });
      const equal = packr.unpackMultiple(all).map((bin) => content.equals(bin));
      expect(equal).toEqual([true, true, true]);
    }),
  );
});

test('a uint is never negative, rounded or a float', () => {
  for (const value of [-1, 1.5, 2n ** 53n, 2n ** 64n - 1n, -(2n ** 40n)]) {
    expect(() => new Reader(packr.pack(value)).uint()).toThrow(InputError);
  }
});

test('a reader of junk stays within its range or throws an InputError', () => {
  const methods = ['bin', 'binCopy', 'nil', 'boolean', 'arrayLength', 'uint', 'bigint', 'string'];
  const type = fc.oneof(fc.nat(255), fc.integer({ min: 0xc0, max: 0xdf }));
  fc.assert(
    fc.property(type, fc.uint8Array({ maxLength: 10 }), (first, rest) => {
      const memory = memoryOf(Buffer.from([first, ...rest, ...Array(300).fill(0)]));
      for (const method of methods) {
        const reader = new Reader().focus(memory, 0, 1 + rest.length);
        try {
          reader[method]();
        } catch (error) {
          expect(error).toBeInstanceOf(InputError);
        }
        expect(reader.at).toBeLessThanOrEqual(reader.end);
      }
    }),
    { numRuns: 500 },
  );
});

test('what was taken from a writer survives its reuse', () => {
  const writer = new Writer();
  writer.string('first');
  const first = writer.take();
  writer.string('other');
  expect([packr.unpack(first), packr.unpack(writer.written())]).toEqual(['first', 'other']);
});
