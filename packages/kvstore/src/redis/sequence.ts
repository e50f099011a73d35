import { InputError, limits, Reader, type Writer } from '@psmr/core';
import { CommandTable, type Declaration, type Scope } from '../machine/declaration.js';
import { malformed } from '../wire.js';
import { declareWatches, watchesHold } from './watch.js';
import { redisLimits, redisOpcodes } from './wire.js';

const DROPPED = new InputError(
  'TOO_LARGE',
  'it ran, but its reply does not fit; read less at once',
);
/** Kept free for each step yet to run, so that there is always room to say `DROPPED`. */
const DROPPED_BYTES = 72;

/**
 * Runs steps one after another with nothing in between, unless a watched key has changed. Unlike in
 * `txn`, a step that fails undoes no other. Each step is wrapped in a `bin`, and so is its reply.
 */
export function sequenceOf(steps: readonly Declaration[]): Declaration {
  const table = new CommandTable(steps);
  const step = new Reader();
  return {
    name: 'sequence',
    opcode: redisOpcodes.sequence,
    argumentsMin: 2,
    argumentsMax: 2,
    declare(input, access) {
      declareWatches(input, access);
      const count = input.arrayLength();
      if (count > redisLimits.stepsMax) {
        const message = `a transaction may have at most ${redisLimits.stepsMax} steps; split it`;
        throw new InputError('TOO_LARGE', message);
      }
      let grows = false;
      for (let i = 0; i < count; i++) {
        if (table.declare(input.binInto(step), access)) grows = true;
        if (!step.done) throw malformed('bytes follow the end of a step');
      }
      return grows;
    },
    run(input, reply, scope) {
      if (watchesHold(input, scope.store)) return runSteps(table, input, reply, scope);
      input.at = input.end;
      reply.nil();
    },
  };
}

function runSteps(table: CommandTable, input: Reader, reply: Writer, scope: Scope): void {
  const replyEndMax = reply.length + limits.replyBytesMax;
  const step = new Reader();
  const count = input.arrayLength();
  reply.arrayHeader(count);
  for (let left = count - 1; left >= 0; left--) {
    const start = reply.length;
    try {
      const content = reply.openBin();
      table.run(input.binInto(step), reply, scope);
      reply.closeBin(content);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      replaceWithError(reply, start, error);
    }
    if (reply.length + left * DROPPED_BYTES > replyEndMax) replaceWithError(reply, start, DROPPED);
  }
}

function replaceWithError(reply: Writer, start: number, { code, message }: InputError): void {
  reply.length = start;
  reply.arrayHeader(2);
  reply.string(code);
  reply.string(message);
}
