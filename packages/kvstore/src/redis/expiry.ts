import type { Reader } from '@psmr/core';
import { type Declaration, declareRewrittenKey } from '../machine/declaration.js';
import { NEVER } from '../memory/checksum.js';
import { Key } from '../memory/key.js';
import { checkRange } from '../wire.js';
import { reportOnKey } from './key-step.js';
import { expireFlags, expiries, redisLimits, redisOpcodes } from './wire.js';

const key = new Key();

export function checkExpiry(input: Reader): void {
  checkRange('an expiry', input.uint(), expiries.never, expiries.at);
  input.uint();
}

export function readDeadline(input: Reader, currentMs: number, timeMs: number): number {
  const expiry = input.uint();
  const ms = input.uint();
  if (expiry === expiries.never) return NEVER;
  if (expiry === expiries.keep) return currentMs;
  const deadlineMs = expiry === expiries.after ? Math.ceil(timeMs) + ms : ms;
  return Math.min(Math.max(deadlineMs, NEVER + 1), redisLimits.deadlineMsMax);
}

function allows(flags: number, currentMs: number, nextMs: number): boolean {
  const current = currentMs === NEVER ? Infinity : currentMs;
  const next = nextMs === NEVER ? Infinity : nextMs;
  if (flags & expireFlags.ifNone && current !== Infinity) return false;
  if (flags & expireFlags.ifAny && current === Infinity) return false;
  if (flags & expireFlags.ifLater && next <= current) return false;
  return !(flags & expireFlags.ifEarlier && next >= current);
}

export const expire: Declaration = {
  name: 'expire',
  opcode: redisOpcodes.expire,
  argumentsMin: 4,
  argumentsMax: 4,
  declare(input, access) {
    declareRewrittenKey(input, access);
    checkRange('flags', input.uint(), 0, 15);
    checkExpiry(input);
    // A deadline takes a few bytes, but it is also a way out of a full store.
    return false;
  },
  run(input, reply, { keys }) {
    const { timeMs } = keys.position;
    const found = keys.get(key.read(input));
    const flags = input.uint();
    const deadlineMs = readDeadline(input, found?.deadlineMs ?? NEVER, timeMs);
    const allowed = found !== undefined && allows(flags, found.deadlineMs, deadlineMs);
    reply.boolean(allowed);
    if (!allowed) return;
    if (deadlineMs !== NEVER && deadlineMs <= timeMs) keys.delete(key);
    else keys.put(key, found.value, deadlineMs);
  },
};

export const deadline: Declaration = reportOnKey('deadline', 'read', (found, reply, { timeMs }) => {
  if (!found) return reply.nil();
  reply.arrayHeader(2);
  reply.uint(found.deadlineMs);
  reply.uint(Math.ceil(timeMs));
});
