// A snapshot is a head, in one or more chunks, followed by the state machine's own chunks.
//
//   first chunk:   version, slot, timeMs, membership or nil, the number of session chunks
//   then:          the sessions, cut into chunks

import { InputError, type Membership, Reader, type StateMachine, Writer } from '@psmr/core';
import { tooNew } from './batch.js';
import { readMembership, writeMembership } from './membership-codec.js';
import { Sessions } from './sessions.js';

const VERSION = 1;
const CHUNK_BYTES = 1024 * 1024;

export interface SnapshotHead {
  readonly slot: number;
  readonly timeMs: number;
  readonly membership: Membership | undefined;
  readonly sessionChunks: number;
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

  constructor(machine: StateMachine) {
    this.machine = machine;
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
      if (!chunk) throw new InputError('MALFORMED', 'the snapshot ends within its head');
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
    this.membership = head.membership;
  }
}

/** The chunks of a head that has the same slot and time, and no members and no sessions. */
export function blankHead({ slot, timeMs }: SnapshotHead): Uint8Array[] {
  const sessions = new Writer();
  new Sessions().write(sessions);
  return [
    encodeHead({ slot, timeMs, membership: undefined, sessionChunks: 1 }),
    sessions.written(),
  ];
}

function encodeHead({ slot, timeMs, membership, sessionChunks }: SnapshotHead): Uint8Array {
  const out = new Writer();
  out.uint(VERSION);
  out.uint(slot);
  out.uint(timeMs);
  if (membership) writeMembership(out, membership);
  else out.nil();
  out.uint(sessionChunks);
  return out.written();
}

export function decodeHead(chunk: Uint8Array): SnapshotHead {
  const input = new Reader(chunk);
  const version = input.uint();
  if (version !== VERSION) throw tooNew(`a snapshot of version ${version}`);
  return {
    slot: input.uint(),
    timeMs: input.uint(),
    membership: input.nil() ? undefined : readMembership(input),
    sessionChunks: input.uint(),
  };
}
