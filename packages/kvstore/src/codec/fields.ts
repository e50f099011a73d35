// Writes the parts of a command. Callers may be untyped, so nothing here trusts its argument.

import type { Writer } from '@psmr/core';
import {
  checkInt64,
  checkRevision,
  checkSize,
  malformed,
  storeLimits,
  testCodes,
} from '../wire.js';

export function writeKey(writer: Writer, key: unknown): void {
  writeBytes(writer, 'a key', key, storeLimits.keyBytesMax);
}

export function writeValue(writer: Writer, value: unknown): void {
  writeBytes(writer, 'a value', value, storeLimits.valueBytesMax);
}

export function writeText(writer: Writer, what: string, text: unknown, bytesMax: number): void {
  if (typeof text !== 'string') throw malformed(`${what} must be a string`);
  writeBytes(writer, what, text, bytesMax);
}

/** Empty for `undefined`. */
export function jsonOf(args: unknown): string {
  if (args === undefined) return '';
  let json: string | undefined;
  try {
    json = JSON.stringify(args);
  } catch (error) {
    throw malformed(`the arguments must fit JSON (${String(error).split('\n')[0]})`);
  }
  if (json === undefined) throw malformed(`the arguments must fit JSON, unlike a ${typeof args}`);
  return json;
}

function writeBytes(writer: Writer, what: string, content: unknown, bytesMax: number): void {
  if (typeof content === 'string') {
    // A UTF-16 unit takes at most 3 bytes, so a short string need not be measured.
    if (content.length * 3 > bytesMax) checkSize(what, Buffer.byteLength(content), bytesMax);
  } else if (content instanceof Uint8Array) {
    checkSize(what, content.length, bytesMax);
  } else {
    throw malformed(`${what} must be a string or a Uint8Array`);
  }
  writer.bin(content);
}

export function checkList<T>(what: string, list: readonly T[]): readonly T[] {
  if (!Array.isArray(list)) throw malformed(`${what} must be an array`);
  return list;
}

/** A misspelt `conditions` or `ttlMs` would otherwise quietly change what a command means. */
export function checkFields(what: string, object: object, known: readonly string[]): void {
  for (const field in object) {
    if (known.includes(field)) continue;
    const name = JSON.stringify(field.slice(0, 40));
    throw malformed(`${what} has no field ${name}; it takes ${known.join(', ')}`);
  }
}

type Test = keyof typeof testCodes;

const operandWriters: Record<Test, (writer: Writer, operand: unknown) => void> = {
  exists(writer, operand) {
    if (typeof operand !== 'boolean') throw malformed('exists must be true or false');
    writer.boolean(operand);
  },
  equals: writeValue,
  notEquals: writeValue,
  atLeast: (writer, operand) => writer.bigint(checkInt64('atLeast', operand)),
  atMost: (writer, operand) => writer.bigint(checkInt64('atMost', operand)),
  revision: (writer, operand) => writer.bigint(checkRevision(operand)),
};

export function writeCondition(writer: Writer, condition: unknown): void {
  const fields = (condition ?? {}) as Record<string, unknown>;
  const tests = Object.keys(fields).filter((name) => name !== 'key' && fields[name] !== undefined);
  const test = tests[0] as Test;
  if (tests.length !== 1 || !Object.hasOwn(testCodes, test)) {
    throw malformed(`a condition takes a key and one of ${Object.keys(testCodes).join(', ')}`);
  }
  writer.arrayHeader(3);
  writer.uint(testCodes[test]);
  writeKey(writer, fields.key);
  operandWriters[test](writer, fields[test]);
}
