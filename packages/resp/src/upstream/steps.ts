// A step is one operation of the store. A Redis command becomes any number of them: PING has none, GET
// one, and MGET one for each key. The steps of a command, or of a whole MULTI, go to the store as one
// atomic command. docs/redis.md lists their encodings.

import { Writer } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';
import { redisOpcodes } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { refusal } from '../protocol/errors.js';

const BIN_32_HEADER_BYTES = 5;
const SLAB_BYTES = 8192;
const SHORT_BYTES_MAX = 1024;

/** Copies of short commands, such as each read of a pipeline, share an allocation. */
let slab = new Writer(SLAB_BYTES);

/** What can be sent to the store. */
export interface Sendable {
  writeCommand(command: Writer): void;
}

/** The steps of one command as they are being written, each in a MessagePack `bin`. */
export class Steps implements Sendable {
  readonly out = new Writer();
  count = 0;
  /** Whether they must go through the log, as writes do. */
  logged = false;
  /** The leader may yet find that they only read, and then treats them as a read. */
  maybeRead = false;
  /** For EXEC: each watched key with its mark. */
  guards: readonly Uint8Array[] | undefined = undefined;
  /** For EXEC: what stays in memory besides these steps, until it is answered. */
  keptBytes = 0;
  private openedAt = 0;

  /** Whether there is anything to ask the store. */
  get needed(): boolean {
    return this.count > 0 || this.guards !== undefined;
  }

  /** Whether they need the store's `sequence` command around them. A lone step is sent bare. */
  get sequence(): boolean {
    return this.count > 1 || this.guards !== undefined;
  }

  reset(): void {
    this.out.reset();
    this.count = 0;
    this.logged = false;
    this.maybeRead = false;
    this.guards = undefined;
    this.keptBytes = 0;
  }

  /** Starts a step, whose arguments follow. */
  begin(opcode: number, argumentCount: number, logged: boolean): Writer {
    const { out } = this;
    this.seal();
    this.count++;
    this.logged ||= logged;
    this.openedAt = out.openBin();
    out.arrayHeader(1 + argumentCount);
    out.uint(opcode);
    return out;
  }

  key(args: Arguments, index: number): void {
    checkKeyBytes(args.length(index));
    args.copyTo(this.out, index);
  }

  value(args: Arguments, index: number): void {
    checkValueBytes(args.length(index));
    args.copyTo(this.out, index);
  }

  append(other: Steps): void {
    if (other.count === 0) return;
    this.seal();
    other.seal();
    this.out.rawFrom(other.out, 0, other.out.length);
    this.count += other.count;
    this.logged ||= other.logged;
    this.openedAt = other.openedAt + this.out.length - other.out.length;
  }

  writeCommand(command: Writer): void {
    const { out, guards = [] } = this;
    if (!this.sequence) {
      command.rawFrom(out, BIN_32_HEADER_BYTES, out.length);
      return;
    }
    this.seal();
    command.arrayHeader(3);
    command.uint(redisOpcodes.sequence);
    command.arrayHeader(guards.length);
    for (const guard of guards) command.raw(guard);
    command.arrayHeader(this.count);
    command.rawFrom(out, 0, out.length);
  }

  /** The command as it stands, to be sent later or again. */
  copy(): Sendable {
    if (slab.length > SLAB_BYTES - SHORT_BYTES_MAX) slab = new Writer(SLAB_BYTES);
    const memory = this.guards || this.out.length > SHORT_BYTES_MAX ? new Writer() : slab;
    const start = memory.length;
    this.writeCommand(memory);
    const end = memory.length;
    return { writeCommand: (command) => command.rawFrom(memory, start, end) };
  }

  private seal(): void {
    if (this.count > 0) this.out.closeBin(this.openedAt);
  }
}

export function checkKeyBytes(bytes: number): void {
  if (bytes > storeLimits.keyBytesMax) {
    throw refusal(`a key may take at most ${storeLimits.keyBytesMax} bytes`);
  }
}

export function checkValueBytes(bytes: number): void {
  if (bytes > storeLimits.valueBytesMax) {
    throw refusal('string exceeds maximum allowed size (proto-max-bulk-len)');
  }
}
