import type { Writer } from '@psmr/core';
import { expireFlags, expiries, redisLimits, redisOpcodes } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { refusal } from '../protocol/errors.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import { type Command, ONE_KEY } from './command.js';
import { countTrue } from './renders.js';

export interface Expiry {
  readonly kind: number;
  readonly ms: number;
}

export const NO_EXPIRY: Expiry = { kind: expiries.never, ms: 0 };

/** How a command spells a time. */
export interface Unit {
  readonly kind: number;
  readonly ms: number;
}

export const units = {
  ex: { kind: expiries.after, ms: 1000 },
  px: { kind: expiries.after, ms: 1 },
  exat: { kind: expiries.at, ms: 1000 },
  pxat: { kind: expiries.at, ms: 1 },
} as const satisfies Record<string, Unit>;

const conditions = new Map([
  ['nx', expireFlags.ifNone],
  ['xx', expireFlags.ifAny],
  ['gt', expireFlags.ifLater],
  ['lt', expireFlags.ifEarlier],
]);

/** Refuses what would overflow in Redis. All times in the past act alike, and become 0. */
export function readExpiry(args: Arguments, index: number, unit: Unit, positive: boolean): Expiry {
  const ms = args.integer(index) * BigInt(unit.ms);
  const deadlineMs = unit.kind === expiries.after && ms > 0n ? ms + BigInt(Date.now()) : ms;
  if (BigInt.asIntN(64, deadlineMs) !== deadlineMs || (positive && ms <= 0n)) {
    throw refusal(`invalid expire time in '${args.word(0)}' command`);
  }
  return { kind: unit.kind, ms: Math.min(Math.max(Number(ms), 0), redisLimits.deadlineMsMax) };
}

export function writeExpiry(out: Writer, { kind, ms }: Expiry): void {
  out.uint(kind);
  out.uint(ms);
}

export function addExpire(args: Arguments, steps: Steps, flags: number, expiry: Expiry): void {
  const out = steps.begin(redisOpcodes.expire, 4, true);
  steps.key(args, 1);
  out.uint(flags);
  writeExpiry(out, expiry);
}

export function addPersist(args: Arguments, steps: Steps): void {
  addExpire(args, steps, expireFlags.ifAny, NO_EXPIRY);
}

function readConditions(args: Arguments): number {
  let flags = 0;
  for (let i = 3; i < args.count; i++) {
    const flag = conditions.get(args.word(i));
    if (!flag) throw refusal(`Unsupported option ${args.excerpt(i)}`);
    flags |= flag;
  }
  if (flags & expireFlags.ifNone && flags !== expireFlags.ifNone) {
    throw refusal('NX and XX, GT or LT options at the same time are not compatible');
  }
  if (flags & expireFlags.ifLater && flags & expireFlags.ifEarlier) {
    throw refusal('GT and LT options at the same time are not compatible');
  }
  return flags;
}

function expire(name: string, unit: Unit): Command {
  return {
    name,
    arity: -3,
    keys: ONE_KEY,
    flag: 'write',
    plan(args, steps) {
      addExpire(args, steps, readConditions(args), readExpiry(args, 2, unit, false));
      return countTrue;
    },
  };
}

function timeToLive(name: string, unit: Unit): Command {
  const relative = unit.kind === expiries.after;
  const render: Render = (out, results) => {
    const result = results.next();
    if (result.nil()) return out.integer(-2);
    result.arrayLength();
    const deadlineMs = result.uint();
    const ms = relative ? deadlineMs - result.uint() : deadlineMs;
    out.integer(deadlineMs === 0 ? -1 : Math.round(ms / unit.ms));
  };
  return {
    name,
    arity: 2,
    keys: ONE_KEY,
    flag: 'readonly',
    plan(args, steps) {
      // Only a logged command learns the leader's time, and this machine's clock may not agree with it.
      steps.begin(redisOpcodes.deadline, 1, relative);
      steps.key(args, 1);
      return render;
    },
  };
}

export const expiryCommands: readonly Command[] = [
  expire('expire', units.ex),
  expire('pexpire', units.px),
  expire('expireat', units.exat),
  expire('pexpireat', units.pxat),
  timeToLive('ttl', units.ex),
  timeToLive('pttl', units.px),
  timeToLive('expiretime', units.exat),
  timeToLive('pexpiretime', units.pxat),
  {
    name: 'persist',
    arity: 2,
    keys: ONE_KEY,
    flag: 'write',
    plan(args, steps) {
      addPersist(args, steps);
      return countTrue;
    },
  },
];
