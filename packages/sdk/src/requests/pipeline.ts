import { type ClientMessage, limits, Queue, Reader, Writer } from '@psmr/core';
import type { Codec } from '../codec.js';
import { causeIn, type Failure, INCONCLUSIVE_CODES, RequestError } from '../errors.js';
import type { Pending } from './pending.js';
import type { ReadRetries } from './read-retries.js';

const MESSAGE_BYTES = 256 * 1024;
// What may be sent and unanswered. The rest waits here, where it can still fail as not applied.
const IN_FLIGHT_MAX = 8192;
const IN_FLIGHT_BYTES_MAX = 16 * 1024 * 1024;

const EXPIRED: Failure = {
  code: 'SESSION_EXPIRED',
  message: 'the session expired while the write was being retried',
};

/**
 * One session's commands, in the order issued: numbers them, packs them into messages, matches
 * results to them, and sends them again after a connection is lost.
 *
 * A command whose outcome has been reported is never sent again. The leader does not log a numbered
 * command that only reads, so its number stays free, and a second copy could run as a write.
 */
export class Pipeline<Command, Reply> {
  /** 0 until the leader has opened one. */
  session = 0;
  /** The encoded size of the commands that `length` counts. */
  sizeBytes = 0;
  /** The encoded size of the commands that are sent and unanswered. */
  inFlightBytes = 0;
  private readonly codec: Codec<Command, Reply>;
  private readonly retries: ReadRetries<Pending<Command, Reply>>;
  /** From the oldest unsettled command on. */
  private readonly issued = new Queue<Pending<Command, Reply>>();
  private readonly unsent = new Queue<Pending<Command, Reply>>();
  // Sent on this connection, with consecutive numbers that end just below the next.
  private readonly writes = new Queue<Pending<Command, Reply>>();
  private readonly reads = new Queue<Pending<Command, Reply>>();
  private nextSequence = 1;
  /**
   * Each write with a lower number was issued before a command that already has its result, so the
   * leader must not run it for the first time now. It is 0 until a connection is lost.
   */
  private passedBelow = 0;
  private nextReadId = 1;
  private readonly writesOut = new Writer();
  private readonly readsOut = new Writer();
  private readonly reply = new Reader();

  constructor(codec: Codec<Command, Reply>, retries: ReadRetries<Pending<Command, Reply>>) {
    this.codec = codec;
    this.retries = retries;
  }

  get length(): number {
    return this.issued.length;
  }

  get oldest(): Pending<Command, Reply> | undefined {
    return this.issued.peek();
  }

  get oldestUnsent(): Pending<Command, Reply> | undefined {
    this.trimUnsent();
    return this.unsent.peek();
  }

  add(pending: Pending<Command, Reply>): void {
    this.sizeBytes += pending.end - pending.start;
    this.issued.push(pending);
    this.unsent.push(pending);
  }

  /** The next message to send, valid until the next call. Nothing passes a write that has to wait. */
  nextMessage(): ClientMessage | undefined {
    const { writesOut, readsOut, writes } = this;
    writesOut.reset();
    readsOut.reset();
    const writesBefore = writes.length;
    let repeats = 0;
    if (this.retries.active) this.packRetries();
    else repeats = this.packUnsent();
    if (writesOut.length + readsOut.length === 0) return undefined;
    const first = writes.peek(writesBefore)?.number ?? 0;
    // The lowest number that is still awaited, or 0 if the message has no writes.
    const settledBelow = first && (writes.peek()?.number ?? 0);
    return [
      'run',
      this.session,
      first,
      settledBelow,
      writesOut.written(),
      readsOut.written(),
      repeats,
      this.passedBelow,
      true,
    ];
  }

  onResults(writes: Uint8Array, reads: Uint8Array): void {
    if (writes.length > 0) this.settleAll(writes, this.writes, this.writes.peek()?.number ?? 0);
    if (reads.length > 0) this.settleAll(reads, this.reads, this.nextReadId - this.reads.length);
    this.trim();
  }

  /** The connection is lost. Writes keep their numbers, so those that have run do not run again. */
  rewind(): void {
    for (const queue of [this.unsent, this.writes, this.reads]) queue.drain();
    this.inFlightBytes = 0;
    this.retries.clear();
    this.passedBelow = 0;
    let sentBelow = 0;
    for (let i = 0; i < this.issued.length; i++) {
      const pending = this.issued.peek(i)!;
      pending.sentBefore = pending.write && pending.number !== 0;
      if (pending.answered) this.passedBelow = sentBelow;
      if (pending.sentBefore) sentBelow = pending.number + 1;
      this.unsent.push(pending);
    }
  }

  /**
   * The session is gone. A write that only this connection carried has not run, so it goes again in
   * a new session. One that was also sent before may have run, so it fails as unknown.
   */
  expire(): void {
    for (let i = 0; i < this.issued.length; i++) {
      const pending = this.issued.peek(i)!;
      if (pending.sentBefore) this.reject(pending, EXPIRED);
      pending.number = 0;
    }
    this.session = 0;
    this.nextSequence = 1;
    this.rewind();
    this.trim();
  }

  fail(pending: Pending<Command, Reply>, failure: Failure): void {
    this.reject(pending, failure);
    this.trim();
  }

  /** The leader would not open a session, so no write can be sent. */
  failWrites(failure: Failure): void {
    for (let i = 0; i < this.issued.length; i++) {
      const pending = this.issued.peek(i)!;
      if (pending.write) this.reject(pending, failure);
    }
    this.trim();
  }

  /** Returns how many of the packed writes, from the first, were sent on an earlier connection. */
  private packUnsent(): number {
    let writes = 0;
    let repeats = 0;
    for (let count = 0; count < limits.commandsPerMessageMax; count++) {
      const pending = this.oldestUnsent;
      if (!pending || !this.mayGo(pending)) break;
      this.unsent.shift();
      if (pending.write) {
        this.packWrite(pending);
        writes++;
        if (pending.sentBefore) repeats = writes;
      } else {
        this.packRead(pending, writes);
      }
      if (this.codec.endsMessage?.(pending.command)) break;
    }
    return repeats;
  }

  private packRetries(): void {
    for (const read of this.retries.due()) {
      if (!this.fits(read)) break;
      this.packRead(read, 0);
    }
  }

  private packWrite(write: Pending<Command, Reply>): void {
    write.number ||= this.nextSequence++;
    this.writes.push(write);
    this.inFlightBytes += sizeOf(write);
    if (write.settled) {
      this.writesOut.bin(this.codec.filler!);
      return;
    }
    this.writesOut.binFrom(write.memory, write.start, write.end);
    this.codec.onSend?.(write.command);
  }

  private packRead(read: Pending<Command, Reply>, writesBefore: number): void {
    const { readsOut } = this;
    read.number = this.nextReadId++;
    this.reads.push(read);
    this.inFlightBytes += sizeOf(read);
    readsOut.uint(read.number);
    readsOut.uint(writesBefore);
    readsOut.binFrom(read.memory, read.start, read.end);
    this.codec.onSend?.(read.command);
  }

  private fits(pending: Pending<Command, Reply>): boolean {
    const packedBytes = this.writesOut.length + this.readsOut.length;
    return packedBytes === 0 || packedBytes + sizeOf(pending) <= MESSAGE_BYTES;
  }

  private mayGo(pending: Pending<Command, Reply>): boolean {
    return (
      (this.session !== 0 || !pending.write) &&
      (!pending.settled || this.codec.filler !== undefined) &&
      this.fits(pending) &&
      this.writes.length + this.reads.length < IN_FLIGHT_MAX &&
      this.inFlightBytes < IN_FLIGHT_BYTES_MAX
    );
  }

  /** A settled write's number can be skipped only when no write before it is still open. */
  private skippable(pending: Pending<Command, Reply>): boolean {
    return pending.settled && !(pending.write && pending.number !== 0 && this.writes.length > 0);
  }

  private settleAll(
    results: Uint8Array,
    sent: Queue<Pending<Command, Reply>>,
    first: number,
  ): void {
    for (const input = new Reader(results); !input.done; ) {
      const pending = sent.peek(input.uint() - first);
      if (input.atBin()) {
        input.binInto(this.reply);
        if (pending && !pending.settled) this.resolve(pending);
        continue;
      }
      const parts = input.arrayLength();
      const code = input.string();
      const message = input.string();
      const details = parts > 2 ? input.string() : undefined;
      if (!pending || pending.settled) continue;
      if (code === 'AGAIN' && !pending.write) {
        this.retries.add(pending);
      } else {
        pending.settled = pending.answered = true;
        const outcome = pending.write && INCONCLUSIVE_CODES.has(code) ? 'unknown' : 'not-applied';
        pending.reject(new RequestError(code, message, outcome, causeIn(details)));
      }
    }
  }

  private resolve(pending: Pending<Command, Reply>): void {
    pending.answered = true;
    try {
      pending.resolve(this.codec.read(pending.command, this.reply));
      pending.settled = true;
    } catch (error) {
      this.reject(pending, { code: 'MALFORMED', message: `cannot read the reply: ${error}` });
    }
  }

  private reject(pending: Pending<Command, Reply>, { code, message }: Failure): void {
    if (pending.settled) return;
    pending.settled = true;
    const sent = pending.write && pending.number !== 0;
    pending.reject(new RequestError(code, message, sent ? 'unknown' : 'not-applied'));
  }

  private trimUnsent(): void {
    while (this.unsent.length > 0 && this.skippable(this.unsent.peek()!)) this.unsent.shift();
  }

  private trim(): void {
    const { issued, writes, reads } = this;
    while (issued.peek()?.settled) this.sizeBytes -= sizeOf(issued.shift()!);
    while (writes.peek()?.settled) this.inFlightBytes -= sizeOf(writes.shift()!);
    for (let read = reads.peek(); read; read = reads.peek()) {
      // A read that is to be sent again no longer has the number of its place.
      if (!read.settled && read.number === this.nextReadId - reads.length) break;
      this.inFlightBytes -= sizeOf(reads.shift()!);
    }
    this.trimUnsent();
    this.retries.trim();
  }
}

function sizeOf({ start, end }: { start: number; end: number }): number {
  return end - start;
}
