import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  AccessSet,
  copyBytes,
  formatAddress,
  hashBytes,
  limits,
  memoryOf,
  parseAddress,
  Queue,
} from '../src/index.js';

test.each([
  ['', 0, 0],
  ['', 1, 0x514e28b7],
  ['', 0xffffffff, 0x81f16f39],
  ['\0\0\0\0', 0, 0x2362f9de],
  ['\xff\xff\xff\xff', 0, 0x76293b50],
  ['!', 0, 0x72661cf4],
  ['!C', 0, 0xa0f7b07a],
  ['!Ce', 0, 0x7e4a8634],
  ['!Ce\x87', 0, 0xf55b516b],
  ['Hello, world!', 0x9747b28c, 0x24884cba],
  ['The quick brown fox jumps over the lazy dog', 0x9747b28c, 0x2fa826cd],
])('hashBytes of %j with seed %i is that of MurmurHash3', (text, seed, hash) => {
  const { view } = memoryOf(Buffer.from(`<${text}>`, 'latin1'));
  expect(hashBytes(view, 1, 1 + text.length, seed)).toBe(hash | 0);
});

test('copyBytes copies its range and touches nothing else', () => {
  const from = Buffer.from(Array.from({ length: 700 }, (_, i) => 1 + (i % 251)));
  fc.assert(
    fc.property(fc.nat(9), fc.nat(640), fc.nat(9), (start, count, at) => {
      const [actual, expected] = [Buffer.alloc(700), Buffer.alloc(700)];
      copyBytes(memoryOf(from), start, start + count, memoryOf(actual), at);
      from.copy(expected, at, start, start + count);
      expect(actual.equals(expected)).toBe(true);
    }),
  );
});

test('a key has one hash, whether given as text, bytes or a range', () => {
  const access = new AccessSet();
  access.read('clé');
  expect(access.readOnly).toBe(true);
  access.write(Buffer.from('clé'));
  access.addRange(memoryOf(Buffer.from('[clé]')), 1, 5, false);
  access.read('cle');
  const [first, ...others] = access.hashes.subarray(0, access.count);
  expect(others.map((hash) => hash === first)).toEqual([true, true, false]);
  expect([...access.writes.subarray(0, 4)]).toEqual([0, 1, 0, 0]);
  expect(access).toMatchObject({ readOnly: false, barrier: false });
});

test('a barrier is read-only unless it writes, and clear forgets everything', () => {
  const access = new AccessSet();
  access.readAll();
  expect(access).toMatchObject({ barrier: true, readOnly: true });
  access.writeAll();
  expect(access).toMatchObject({ barrier: true, readOnly: false });
  access.read('key');
  access.cheap = true;
  access.clear();
  expect(access).toMatchObject({ count: 0, barrier: false, cheap: false, readOnly: true });
});

test('one key over the limit is refused and changes nothing', () => {
  const access = new AccessSet();
  for (let i = 0; i < limits.keysPerCommandMax; i++) access.addHash(i, false);
  expect(() => access.write('more')).toThrow(expect.objectContaining({ code: 'TOO_LARGE' }));
  expect(access).toMatchObject({ count: limits.keysPerCommandMax, readOnly: true });
});

test.each([
  ['127.0.0.1:7401', '127.0.0.1:7401'],
  [' Node-1.Example : 0 \r\n', 'node-1.example:0'],
  ['[::1]:65535', '[::1]:65535'],
  ['[FE80::1%eth0]:7401', '[fe80::1%eth0]:7401'],
])('the address %j reads as %s', (text, clean) => {
  expect(formatAddress(parseAddress(text))).toBe(clean);
  expect(parseAddress(text).host).not.toContain('[');
});

test.each([
  '',
  'host',
  ':7401',
  'host:',
  'host:65536',
  'host:-1',
  '::1:7401',
  'tcp://a:1',
  'a\nb:1',
])('%j is refused as an address, in one line', (text) => {
  const error = { code: 'BAD_ADDRESS', message: expect.stringMatching(/^.*HOST:PORT.*$/) };
  expect(() => parseAddress(text)).toThrow(expect.objectContaining(error));
});

test('a queue behaves as an array does, through wrapping and growth', () => {
  const steps = fc.array(fc.option(fc.nat(), { freq: 3 }), { maxLength: 120, size: 'max' });
  fc.assert(
    fc.property(steps, (items) => {
      const [queue, model] = [new Queue(), []];
      for (const item of items) {
        if (item === null) expect(queue.shift()).toBe(model.shift());
        else for (const each of [queue, model]) each.push(item);
      }
      expect([queue.peek(), queue.peek(3), queue.peek(-1)]).toEqual([
        model[0],
        model[3],
        undefined,
      ]);
      expect([queue.drain(), queue.length]).toEqual([model, 0]);
    }),
  );
});
