import type { Writer } from '@psmr/core';
import type { Keyspace } from '../keyspace.js';
import { type Declaration, declareKey } from '../machine/declaration.js';
import type { Found } from '../memory/entries.js';
import { Key } from '../memory/key.js';
import { redisOpcodes } from './wire.js';

const key = new Key();

/** A step that takes one key, changes nothing, and reports on what is there, but not on the value's bytes. */
export function reportOnKey(
  name: keyof typeof redisOpcodes,
  declaredAs: 'read' | 'write',
  report: (found: Found | undefined, reply: Writer, position: Keyspace['position']) => void,
): Declaration {
  return {
    name,
    opcode: redisOpcodes[name],
    argumentsMin: 1,
    argumentsMax: 1,
    declare(input, access) {
      declareKey(input, access, declaredAs === 'write');
      return false;
    },
    run: (input, reply, { keys }) => report(keys.peek(key.read(input)), reply, keys.position),
  };
}
