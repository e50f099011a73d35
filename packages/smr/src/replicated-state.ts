// A snapshot is a head, in one or more chunks, followed by the state machine's own chunks.
//
//   first chunk:   version, slot, timeMs, membership or nil, the number of session chunks
//   then:          the sessions, cut into chunks
//
// The version is 1 while the cluster is at level 1. After that it is 2, and the first chunk ends
// with the level and rewoundMs.

import {
  InputError,
  type Membership,
  Reader,
  type SnapshotCheck,
  type StateMachine,
  Writer,
} from '@psmr/core';
import type { Rewind } from './batch.js';
import { knownLevel, tooNew } from './level.js';
import { readMembership, writeMembership } from './membership-codec.js';
import { Sessions } from './sessions.js';

const CHUNK_BYTES = 1024 * 1024;

export interface SnapshotHead {
  readonly slot: number;
  readonly timeMs: number;
  readonly membership: Membership | undefined;
  readonly sessionChunks: number;
  readonly level: number;
  readonly rewoundMs: number;
}

export interface Capture {
  readonly slot: number;
  /** Each is on loan until the next is pulled. */
  readonly chunks: Iterator<Uint8Array, undefined>;
  release(): void;
}

/** All that follows from the log. It is captured and restored only while no command runs. */
export class ReplicatedState {
  readonly machine: StateMachine;
  sessions = new Sessions();
  /** The last slot whose commands have all been handed to the executor. */
  slot = 0;
  timeMs = 0;
  /** The last that the log has set. The one that a replica starts with is not part of the log. */
  membership: Membership | undefined;
  level = 1;
  /** How far log time has been set back in all. */
  rewoundMs = 0;
  /** How often `timeMs` may have gone back since this replica started. It is not replicated. */
  timeResets = 0;

  constructor(machine: StateMachine) {
    this.machine = machine;
  }

  /** Returns false, and does nothing, if another rewind has come first since this was proposed. */
  rewind({ timeMs, rewoundMs, byMs }: Rewind): boolean {
    if (rewoundMs !== this.rewoundMs) return false;
    this.rewoundMs += byMs;
    this.timeMs = Math.max(this.timeMs, timeMs) - byMs;
    this.timeResets++;
    this.sessions.rewind(byMs);
    return true;
  }

  capture(): Capture {
    const sessions = new Writer();
    this.sessions.write(sessions);
    const sessionChunks = Math.ceil(sessions.length / CHUNK_BYTES);
    const head = encodeHead({ ...this, sessionChunks });
    const machineChunks = this.machine.snapshot();
    function* chunks(): Generator<Uint8Array, undefined> {
      yield head;
      for (let at = 0; at < sessions.length; at += CHUNK_BYTES) {
        yield sessions.written().subarray(at, at + CHUNK_BYTES);
      }
      for (let step = machineChunks.next(); !step.done; step = machineChunks.next()) {
        yield step.value;
      }
    }
    return { slot: this.slot, chunks: chunks(), release: () => void machineChunks.return?.() };
  }

  async restore(read: () => Promise<Uint8Array | undefined>): Promise<void> {
    const next = async (): Promise<Uint8Array> => {
      const chunk = await read();
      if (!chunk) throw cutShort();
      return chunk;
    };
    const head = decodeHead(await next());
    const sessionChunks: Uint8Array[] = [];
    while (sessionChunks.length < head.sessionChunks) sessionChunks.push(await next());
    this.sessions = Sessions.read(new Reader(Buffer.concat(sessionChunks)));

    async function* machineChunks(): AsyncGenerator<Uint8Array> {
      for (let chunk = await read(); chunk; chunk = await read()) yield chunk;
    }
    await this.machine.restore(machineChunks());
    this.slot = head.slot;
    this.timeMs = head.timeMs;
    this.timeResets++;
    this.membership = head.membership;
    this.level = head.level;
    this.rewoundMs = head.rewoundMs;
  }

  /** Checks the chunks that follow this head as `restore` would, and changes nothing. */
  check(head: SnapshotHead): SnapshotCheck {
    const machineCheck = this.machine.checkSnapshot?.();
    const sessionChunks: Uint8Array[] = [];
    return {
      add(chunk) {
        if (sessionChunks.length < head.sessionChunks) sessionChunks.push(chunk);
        else machineCheck?.add(chunk);
      },
      finish() {
        if (sessionChunks.length < head.sessionChunks) throw cutShort();
        Sessions.read(new Reader(Buffer.concat(sessionChunks)));
        machineCheck?.finish();
      },
    };
  }
}

function cutShort(): InputError {
  return new InputError('MALFORMED', 'the snapshot ends within its head');
}

/** The chunks of a head with the same slot and time, for a new cluster: no members, and no sessions. */
export function blankHead({ slot, timeMs }: SnapshotHead): Uint8Array[] {
  const sessions = new Writer();
  new Sessions().write(sessions);
  return [
    encodeHead({ slot, timeMs, membership: undefined, sessionChunks: 1, level: 1, rewoundMs: 0 }),
    sessions.written(),
  ];
}

function encodeHead(head: SnapshotHead): Uint8Array {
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
