// The value of one slot: MessagePack values laid end to end.
//
//   version, WORK, timeMs, section…       version, MEMBERSHIP, membership
//   version, LEVEL, level                 version, REWIND, timeMs, rewoundMs, byMs, command
//
// The last two exist from level 2.
//
// A deposed leader's batch can be chosen after a rewind that it never knew of. So the time of work is
// logged as if there had been no rewind, and a rewind says how much had been rewound before it.
//
// The commands in a section are the client's own bytes, copied once and never decoded here.

import { type Membership, Reader, Writer } from '@psmr/core';
import { knownLevel, tooNew } from './level.js';
import { readMembership, writeMembership } from './membership.js';

const VERSION = 1;
const WORK = 0;
const MEMBERSHIP = 1;
const LEVEL = 2;
const REWIND = 3;
/** More than the fixed fields of a batch, or of any section, can take. */
const FIELDS_BYTES_MAX = 48;

export interface SessionLimits {
  /** Opening one more closes the one that has been idle longest. */
  readonly countMax: number;
  /** A session that has written nothing for this much log time is closed. */
  readonly idleMs: number;
}

export interface Writes {
  readonly kind: 'writes';
  readonly session: number;
  readonly firstSequence: number;
  readonly settledBelow: number;
  /** How many numbers just before the first went to commands that only read, and were not logged. */
  readonly unlogged: number;
  /** For each write its command as a `bin`, the leader's refusal of it, or nil if it only read. */
  readonly items: Reader;
}

export type Section =
  | Writes
  /** The limits are logged so that replicas with different settings still age sessions alike. */
  | { readonly kind: 'open'; readonly session: number; readonly limits: SessionLimits }
  | { readonly kind: 'close'; readonly session: number }
  | { readonly kind: 'upkeep'; readonly items: Reader }
  /** Only moves log time. */
  | { readonly kind: 'time' };

const KINDS = ['writes', 'open', 'close', 'upkeep', 'time'] as const;

export type Batch =
  | { readonly timeMs: number; readonly sections: readonly Section[] }
  | { readonly membership: Membership }
  | { readonly level: number }
  | { readonly rewind: Rewind };

/** Log time moves on to `timeMs` and then back by `byMs`. The command moves the deadlines with it. */
export interface Rewind {
  readonly timeMs: number;
  /** The sum of the earlier rewinds, as its leader knew them. */
  readonly rewoundMs: number;
  readonly byMs: number;
  readonly command: Reader;
}

export function sectionBytes(section: Section): number {
  return FIELDS_BYTES_MAX + ('items' in section ? section.items.end - section.items.at : 0);
}

export function encodeWork(timeMs: number, sections: readonly Section[]): Uint8Array {
  let capacityBytes = FIELDS_BYTES_MAX;
  for (const section of sections) capacityBytes += sectionBytes(section);
  const out = new Writer(capacityBytes);
  out.uint(VERSION);
  out.uint(WORK);
  out.uint(timeMs);
  for (const section of sections) writeSection(out, section);
  return out.written();
}

export function encodeMembership(membership: Membership): Uint8Array {
  const out = begin(MEMBERSHIP);
  writeMembership(out, membership);
  return out.written();
}

export function encodeLevel(level: number): Uint8Array {
  return begin(LEVEL, level).written();
}

export function encodeRewind(rewind: Omit<Rewind, 'command'>, command: Uint8Array): Uint8Array {
  const out = begin(REWIND, rewind.timeMs, rewind.rewoundMs, rewind.byMs);
  out.bin(command);
  return out.written();
}

function begin(kind: number, ...fields: number[]): Writer {
  const out = new Writer();
  for (const field of [VERSION, kind, ...fields]) out.uint(field);
  return out;
}

export function membershipIn(value: Uint8Array): Membership | undefined {
  if (value[1] !== MEMBERSHIP) return undefined;
  const batch = decodeBatch(value);
  return 'membership' in batch ? batch.membership : undefined;
}

export function decodeBatch(value: Uint8Array): Batch {
  if (value.length === 0) return { timeMs: 0, sections: [] };
  const input = new Reader(value);
  const version = input.uint();
  if (version !== VERSION) throw tooNew(`a batch of version ${version}`);
  const kind = input.uint();
  if (kind === MEMBERSHIP) return { membership: readMembership(input) };
  if (kind === LEVEL) return { level: knownLevel(input.uint()) };
  if (kind === REWIND) {
    const [timeMs, rewoundMs, byMs] = [input.uint(), input.uint(), input.uint()];
    return { rewind: { timeMs, rewoundMs, byMs, command: input.binInto(new Reader()) } };
  }
  if (kind !== WORK) throw tooNew(`a batch of kind ${kind}`);
  const timeMs = input.uint();
  const sections: Section[] = [];
  while (!input.done) sections.push(readSection(input));
  return { timeMs, sections };
}

function writeSection(out: Writer, section: Section): void {
  out.uint(KINDS.indexOf(section.kind));
  if ('session' in section) out.uint(section.session);
  if (section.kind === 'writes') {
    out.uint(section.firstSequence);
    out.uint(section.settledBelow);
    out.uint(section.unlogged);
  } else if (section.kind === 'open') {
    out.uint(section.limits.countMax);
    out.uint(section.limits.idleMs);
  }
  if ('items' in section) out.binFrom(section.items, section.items.at, section.items.end);
}

function readSection(input: Reader): Section {
  const code = input.uint();
  const kind = KINDS[code];
  switch (kind) {
    case 'writes':
      return {
        kind,
        session: input.uint(),
        firstSequence: input.uint(),
        settledBelow: input.uint(),
        unlogged: input.uint(),
        items: input.binInto(new Reader()),
      };
    case 'open': {
      const [session, countMax, idleMs] = [input.uint(), input.uint(), input.uint()];
      return { kind, session, limits: { countMax, idleMs } };
    }
    case 'close':
      return { kind, session: input.uint() };
    case 'upkeep':
      return { kind, items: input.binInto(new Reader()) };
    case 'time':
      return { kind };
    default:
      throw tooNew(`a section of kind ${code}`);
  }
}
