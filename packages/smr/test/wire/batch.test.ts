// These bytes are in users' logs, so they must be read the same way for ever.

import { expect, test } from 'vitest';
import { decodeBatch, encodeLevel, encodeRewind } from '../../src/wire/batch.js';

const hex = (bytes) => Buffer.from(bytes).toString('hex');

test('a rise of the level keeps its bytes, and a level that is unknown stops the replica', () => {
  expect(hex(encodeLevel(2))).toBe('010202');
  expect(decodeBatch(Buffer.from('010202', 'hex'))).toEqual({ level: 2 });
  expect(() => decodeBatch(Buffer.from('01027f', 'hex'))).toThrow(/level 127; upgrade/);
});

test('a rewind of log time keeps its bytes', () => {
  const fields = { timeMs: 1000, rewoundMs: 7, byMs: 100 };
  const bytes = '0103cd03e80764c403920d64';
  expect(hex(encodeRewind(fields, Buffer.from('920d64', 'hex')))).toBe(bytes);
  const { command, ...rest } = decodeBatch(Buffer.from(bytes, 'hex')).rewind;
  expect(rest).toEqual(fields);
  expect(hex(command.rest())).toBe('920d64');
});
