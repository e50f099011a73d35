import { Writer } from '@psmr/core';
import type { Contention } from '../codec/types.js';
import { opcodes } from '../wire.js';
import { type Declaration, needsLevel } from './declaration.js';

/** Only the leader knows the answer. So a client sends it with no argument, and `admit` puts the answer in. */
export const top: Declaration = {
  name: 'top',
  opcode: opcodes.top,
  argumentsMin: 0,
  argumentsMax: 1,
  declare(input, access, count) {
    if (count > 0) input.string();
    needsLevel(access, 'top');
    return false;
  },
  run: (input, reply, _scope, count) => reply.string(count > 0 ? input.string() : 'null'),
};

export function answeredTop(contention: Contention): Uint8Array {
  const out = new Writer();
  out.arrayHeader(2);
  out.uint(opcodes.top);
  out.string(JSON.stringify(contention));
  return out.written();
}
