// A snapshot is a head, in one or more chunks, followed by the state machine's own chunks.
//
//   first chunk:   version, slot, timeMs, membership or nil, the number of session chunks
//   then:          the sessions, cut into chunks
//
// The version is 1 while the cluster is at level 1. After that it is 2, and the first chunk ends
// with the level and rewoundMs.

import { type Membership, Reader, Writer } from '@psmr/core';
import { knownLevel, tooNew } from './level.js';
import { readMembership, writeMembership } from './membership.js';

export interface SnapshotHead {
  readonly slot: number;
  readonly timeMs: number;
  readonly membership: Membership | undefined;
  readonly sessionChunks: number;
  readonly level: number;
  readonly rewoundMs: number;
}

export function encodeHead(head: SnapshotHead): Uint8Array {
  const { slot, timeMs, membership, sessionChunks, level, rewoundMs } = head;
  const out = new Writer();
  out.uint(level === 1 ? 1 : 2);
  out.uint(slot);
  out.uint(timeMs);
  if (membership) writeMembership(out, membership);
  else out.nil();
  out.uint(sessionChunks);
  if (level > 1) for (const field of [level, rewoundMs]) out.uint(field);
  return out.written();
}

export function decodeHead(chunk: Uint8Array): SnapshotHead {
  const input = new Reader(chunk);
  const version = input.uint();
  if (version !== 1 && version !== 2) throw tooNew(`a snapshot of version ${version}`);
  return {
    slot: input.uint(),
    timeMs: input.uint(),
    membership: input.nil() ? undefined : readMembership(input),
    sessionChunks: input.uint(),
    level: version === 1 ? 1 : knownLevel(input.uint()),
    rewoundMs: version === 1 ? 0 : input.uint(),
  };
}
