import { InputError, limits, Reader } from '@psmr/core';
import { bytes, count } from './fields.js';

export type ListKind = 'writes' | 'reads';

const SEQUENCE_MAX = 2 ** 52;
/** An id, a place and an empty `bin`. */
const READ_BYTES_MIN = 4;

/**
 * What is left of one `run` message. The leader may admit it in parts, each of which is treated as
 * if the client had sent it as a message of its own.
 */
export class RunMessage {
  readonly session: number;
  readonly settledBelow: number;
  /** No write below this may take effect anew, since the client has the result of a later command. */
  readonly passedBelow: number;
  /** The client follows the first release's rule: it repeats every write from the first open one. */
  readonly repeatsAnswered: boolean;
  /** The size of the whole message, which stays in memory until its last part is admitted. */
  readonly sizeBytes: number;
  firstSequence: number;
  writes: Uint8Array;
  reads: Uint8Array;
  /** How many of the writes, from the first, may have reached an earlier leader. */
  repeats: number;
  /** How many writes went in earlier parts. The place of a read counts them too. */
  writesTaken = 0;
  /** When it arrived, earlier writes of its client had no result yet. */
  followsOpenWrites = false;
  private readsTaken = 0;
  private formChecked = false;

  constructor(message: readonly unknown[]) {
    this.session = count(message[1]);
    this.firstSequence = count(message[2]);
    this.settledBelow = count(message[3]);
    this.writes = bytes(message[4]);
    this.reads = bytes(message[5]);
    this.repeats = count(message[6] ?? 0);
    this.passedBelow = count(message[7] ?? 0);
    this.repeatsAnswered = message[7] === undefined;
    this.sizeBytes = this.writes.length + this.reads.length;
    if (this.settledBelow > this.firstSequence || this.firstSequence > SEQUENCE_MAX) {
      throw new InputError('MALFORMED', 'writes must be numbered from settledBelow up to 2^52');
    }
  }

  get done(): boolean {
    return this.writes.length + this.reads.length === 0;
  }

  /** How many writes can go without passing a read, if only `readsMax` reads can go. */
  writesAheadOf(readsMax: number): number {
    if (this.fits(readsMax)) return Number.POSITIVE_INFINITY;
    const input = new Reader(this.reads);
    let place = this.writesTaken;
    for (let reads = 0; reads <= readsMax; reads++) {
      if (input.done) return Number.POSITIVE_INFINITY;
      place = Math.max(place, skipRead(input));
    }
    return place - this.writesTaken;
  }

  dropWrites(writes: number, sizeBytes: number): void {
    this.writes = sizeBytes === this.writes.length ? NONE : this.writes.subarray(sizeBytes);
    this.writesTaken += writes;
    this.firstSequence += writes;
    this.repeats = Math.max(0, this.repeats - writes);
  }

  /** Takes up to `readsMax` reads, but none that follows a write which is still here. */
  takeReads(readsMax: number): Uint8Array {
    const { reads } = this;
    const last = this.writes.length === 0;
    if (last && this.fits(readsMax)) {
      this.reads = NONE;
      return reads;
    }
    const input = new Reader(reads);
    let end = 0;
    for (let left = readsMax; left > 0 && !input.done; left--) {
      if (skipRead(input) > this.writesTaken && !last) break;
      end = input.at;
      this.readsTaken++;
    }
    this.reads = reads.subarray(end);
    return reads.subarray(0, end);
  }

  /** Throws if the rest is malformed, so that no part of such a message runs. */
  checkRest(): void {
    if (this.done || this.formChecked) return;
    this.formChecked = true;
    let [writes, reads] = [this.writesTaken, this.readsTaken];
    for (const input = new Reader(this.writes); !input.done; writes++) input.binInto(skipped);
    for (const input = new Reader(this.reads); !input.done; reads++) skipRead(input);
    if (writes > limits.commandsPerMessageMax) throw tooMany('writes');
    if (reads > limits.commandsPerMessageMax) throw tooMany('reads');
  }

  private fits(readsMax: number): boolean {
    return readsMax >= Math.min(limits.commandsPerMessageMax, this.reads.length / READ_BYTES_MIN);
  }
}

const NONE = new Uint8Array(0);
const skipped = new Reader();

/** Returns the read's place: how many of the message's writes precede it. */
function skipRead(input: Reader): number {
  input.uint();
  const place = input.uint();
  input.binInto(skipped);
  return place;
}

export function tooMany(kind: ListKind): InputError {
  const message = `a message may hold at most ${limits.commandsPerMessageMax} ${kind}`;
  return new InputError('TOO_LARGE', message);
}
