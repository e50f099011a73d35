import { AccessSet, InputError, limits, type Reader, type Writer } from '@psmr/core';
import { opcodes } from '../wire.js';
import { conditionsHold, declareConditions } from './conditions.js';
import { CommandTable, type Declaration, type Scope } from './declaration.js';
import { operations } from './operations.js';

const members = new CommandTable(operations);
const ignored = new AccessSet();

export const txn: Declaration = {
  name: 'txn',
  opcode: opcodes.txn,
  argumentsMin: 3,
  argumentsMax: 3,
  declare(input, access) {
    declareConditions(input, access);
    const grows = declareBranch(input, access);
    return declareBranch(input, access) || grows;
  },
  run(input, reply, { store, draft, procedures }) {
    const replyEndMax = reply.length + limits.replyBytesMax;
    draft.begin();
    const succeeded = conditionsHold(input, draft);
    reply.arrayHeader(2);
    reply.boolean(succeeded);
    if (!succeeded) skipBranch(input);
    runBranch(input, reply, { keys: draft, store, draft, procedures }, replyEndMax);
    if (succeeded) skipBranch(input);
    draft.commit();
  },
};

function declareBranch(input: Reader, access: AccessSet): boolean {
  let grows = false;
  for (let left = input.arrayLength(); left > 0; left--) {
    if (members.declare(input, access)) grows = true;
  }
  return grows;
}

function skipBranch(input: Reader): void {
  ignored.clear();
  declareBranch(input, ignored);
}

function runBranch(input: Reader, reply: Writer, scope: Scope, replyEndMax: number): void {
  const count = input.arrayLength();
  reply.arrayHeader(count);
  for (let i = 0; i < count; i++) {
    const start = reply.length;
    members.run(input, reply, scope);
    if (reply.length === start) reply.nil();
    if (reply.length > replyEndMax) {
      throw new InputError(
        'TOO_LARGE',
        `the reply would pass ${limits.replyBytesMax} bytes; read less in one transaction`,
      );
    }
  }
}
