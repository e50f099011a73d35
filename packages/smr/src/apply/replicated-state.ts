import {
  InputError,
  type Membership,
  Reader,
  type SnapshotCheck,
  type StateMachine,
  type StateSummary,
  Writer,
} from '@psmr/core';
import { Sessions } from '../sessions/sessions.js';
import type { Rewind } from '../wire/batch.js';
import { decodeHead, encodeHead, type SnapshotHead } from '../wire/snapshot-head.js';

const CHUNK_BYTES = 1024 * 1024;

type ReadChunk = () => Promise<Uint8Array | undefined>;

/** The count of keys and the digest at one slot. */
export type Summary = StateSummary & { readonly slot: number };

export interface Capture {
  /** Each is on loan until the next is pulled. */
  readonly chunks: Iterator<Uint8Array, undefined>;
  release(): void;
}

/** All that follows from the log. It is summarized, captured and restored only while no command runs. */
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
  /** What `summarize` last returned. */
  lastSummary: Summary = { slot: 0, keys: 0, digest: '' };

  constructor(machine: StateMachine) {
    this.machine = machine;
  }

  summarize(): Summary {
    this.lastSummary = { ...this.machine.summary(), slot: this.slot };
    return this.lastSummary;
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
    return { chunks: chunks(), release: () => void machineChunks.return?.() };
  }

  async restore(read: ReadChunk): Promise<void> {
    const { head, sessions } = await readHead(read);
    this.sessions = Sessions.read(new Reader(Buffer.concat(sessions)));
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

/**
 * Reads a snapshot's head, and returns the chunks that stand for it in a backup. They leave out the
 * members and the sessions, which would mean nothing in a cluster that is made from the backup.
 */
export async function backupHead(read: ReadChunk, slot: number): Promise<Uint8Array[]> {
  const { timeMs } = (await readHead(read)).head;
  const sessions = new Writer();
  new Sessions().write(sessions);
  const blank = { slot, timeMs, membership: undefined, sessionChunks: 1, level: 1, rewoundMs: 0 };
  return [encodeHead(blank), sessions.written()];
}

async function readHead(read: ReadChunk): Promise<{ head: SnapshotHead; sessions: Uint8Array[] }> {
  const next = async (): Promise<Uint8Array> => (await read()) ?? Promise.reject(cutShort());
  const head = decodeHead(await next());
  const sessions: Uint8Array[] = [];
  while (sessions.length < head.sessionChunks) sessions.push(await next());
  return { head, sessions };
}
