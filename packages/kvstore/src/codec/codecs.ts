// For each command: how a client writes it and reads its reply.

import { InputError, limits, type Reader, type Writer } from '@psmr/core';
import {
  checkInt64,
  checkRange,
  checkSize,
  malformed,
  opcodes,
  rangeFlags,
  storeLimits,
} from '../wire.js';
import type { Codec, Codecs } from './codec.js';
import { checkFields, checkList, writeCondition, writeKey, writeValue } from './fields.js';
import { leaseCodecs } from './leases.js';
import { procedureCodecs } from './procedures.js';
import { endsOf, readPage, writeEnds } from './ranges.js';
import type { AnyOperation, Command, Result, Transaction, TransactionResult } from './types.js';

const PAGE_ENTRIES_DEFAULT = 1000;

const operations: Codecs<AnyOperation> = {
  get: {
    fields: ['op', 'key'],
    write: (writer, { key }) => begin(writer, 2, opcodes.get, key),
    readOnly: () => true,
    read: (reply) => (reply.nil() ? undefined : reply.binCopy()),
  },
  put: {
    fields: ['op', 'key', 'value', 'ttlMs'],
    write(writer, { key, value, ttlMs }) {
      begin(writer, ttlMs === undefined ? 3 : 4, opcodes.put, key);
      writeValue(writer, value);
      if (ttlMs !== undefined) writer.uint(checkRange('ttlMs', ttlMs, 1, storeLimits.ttlMsMax));
    },
    readOnly: () => false,
    read(reply) {
      // Inside a transaction a nil holds the place of the empty reply.
      if (!reply.done) reply.nil();
      return undefined;
    },
  },
  del: {
    fields: ['op', 'key'],
    write: (writer, { key }) => begin(writer, 2, opcodes.del, key),
    readOnly: () => false,
    read: (reply) => reply.boolean(),
  },
  incr: {
    fields: ['op', 'key', 'by'],
    write(writer, { key, by = 1n }) {
      begin(writer, 3, opcodes.incr, key);
      writer.bigint(checkInt64('an increment', by));
    },
    readOnly: () => false,
    read: (reply) => reply.bigint(),
  },
  cas: {
    fields: ['op', 'key', 'expected', 'value'],
    write(writer, { key, expected, value }) {
      begin(writer, 4, opcodes.cas, key);
      if (expected === null) writer.nil();
      else writeValue(writer, expected);
      writeValue(writer, value);
    },
    readOnly: () => false,
    read: (reply) => reply.boolean(),
  },
  entry: {
    fields: ['op', 'key'],
    write: (writer, { key }) => begin(writer, 2, opcodes.entry, key),
    readOnly: () => true,
    read(reply) {
      if (reply.nil()) return undefined;
      reply.arrayLength();
      return {
        value: reply.binCopy(),
        revision: reply.bigint(),
        ttlMs: reply.nil() ? undefined : reply.uint(),
      };
    },
  },
  range: {
    fields: ['op', 'prefix', 'from', 'to', 'reverse', 'limit', 'keysOnly'],
    write(writer, command) {
      const { limit = PAGE_ENTRIES_DEFAULT, reverse, keysOnly } = command;
      writer.arrayHeader(5);
      writer.uint(opcodes.range);
      writeEnds(writer, endsOf(command));
      writer.uint(checkRange('limit', limit, 1, storeLimits.rangeKeysMax));
      writer.uint((reverse ? rangeFlags.reverse : 0) | (keysOnly ? rangeFlags.keysOnly : 0));
    },
    readOnly: () => true,
    read: readPage,
  },
  delRange: {
    fields: ['op', 'prefix', 'from', 'to', 'all'],
    write(writer, command) {
      const ends = endsOf(command);
      if (ends.from.length === 0 && !ends.to && command.all !== true) {
        throw malformed('this range holds every key; to remove them all, say so with all: true');
      }
      writer.arrayHeader(3);
      writer.uint(opcodes.delRange);
      writeEnds(writer, ends);
    },
    readOnly: () => false,
    read(reply) {
      reply.arrayLength();
      return { removed: reply.uint(), next: reply.nil() ? undefined : reply.binCopy() };
    },
  },
};

const txn: Codec<Extract<Command, { op: 'txn' }>> = {
  fields: ['op', 'conditions', 'commands', 'otherwise'],
  write: writeTransaction,
  readOnly: ({ commands, otherwise = [] }) =>
    commands.every(isReadOnly) && otherwise.every(isReadOnly),
  read(reply, { commands, otherwise = [] }) {
    reply.arrayLength();
    const succeeded = reply.boolean();
    const branch = succeeded ? commands : otherwise;
    if (reply.arrayLength() !== branch.length) throw malformed('the reply is to another command');
    const results = branch.map((operation) => readResult(operation, reply));
    // The released type knows no ranges. `Client.txn` has an overload that does.
    return { succeeded, results } as TransactionResult;
  },
};

const scan: Codec<Extract<Command, { op: 'scan' }>> = {
  fields: ['op', 'prefix', 'cursor', 'limit'],
  write(writer, { prefix = '', cursor = 0, limit = PAGE_ENTRIES_DEFAULT }) {
    begin(writer, 4, opcodes.scan, prefix);
    writer.uint(checkRange('a cursor', cursor, 0, Number.MAX_SAFE_INTEGER));
    writer.uint(checkRange('limit', limit, 1, storeLimits.scanEntriesMax));
  },
  readOnly: () => true,
  read(reply) {
    reply.arrayLength();
    const entries: { key: Buffer; value: Buffer }[] = [];
    for (let left = reply.arrayLength(); left > 0; left--) {
      reply.arrayLength();
      entries.push({ key: reply.binCopy(), value: reply.binCopy() });
    }
    return { entries, cursor: reply.uint() };
  },
};

const cost: Codec<Extract<Command, { op: 'cost' }>> = {
  fields: ['op', 'sleepUs', 'spinUs', 'command'],
  write(writer, { sleepUs = 0, spinUs = 0, command }) {
    writer.arrayHeader(4);
    writer.uint(opcodes.cost);
    writer.uint(checkRange('sleepUs', sleepUs, 0, storeLimits.costUsMax));
    writer.uint(checkRange('spinUs', spinUs, 0, storeLimits.costUsMax - sleepUs));
    write(writer, command, insideCost);
  },
  readOnly: ({ command }) => isReadOnly(command),
  read: (reply, { command }) => readResult(command, reply),
};

type Table = ReadonlyMap<string, Codec<Command>>;

function tableOf(codecs: Partial<Codecs<Command>>): Table {
  return new Map(Object.entries(codecs)) as Table;
}

const insideTransaction = tableOf(operations);
const insideCost = tableOf({ ...operations, txn });
const everywhere = tableOf({ ...operations, txn, scan, cost, ...procedureCodecs, ...leaseCodecs });

function codecOf(command: Command, table: Table): Codec<Command> {
  const codec = table.get(command?.op);
  if (!codec) throw malformed(`op must be one of ${[...table.keys()].join(', ')}`);
  return codec;
}

export function write(writer: Writer, command: Command, table: Table = everywhere): void {
  const codec = codecOf(command, table);
  checkFields(command.op, command, codec.fields);
  codec.write(writer, command);
}

/** Whether a well-formed command can change nothing, so that it need not be logged. */
export function isReadOnly(command: Command): boolean {
  return codecOf(command, everywhere).readOnly(command);
}

/** Decodes the reply to `command`. The result shares no memory with `reply`. */
export function readResult<C extends Command>(command: C, reply: Reader): Result<C> {
  return codecOf(command, everywhere).read(reply, command) as Result<C>;
}

function begin(writer: Writer, elements: number, opcode: number, key: unknown): void {
  writer.arrayHeader(elements);
  writer.uint(opcode);
  writeKey(writer, key);
}

function writeTransaction(writer: Writer, transaction: Transaction<AnyOperation>): void {
  const { conditions = [], commands, otherwise = [] } = transaction;
  const keys =
    checkList('conditions', conditions).length +
    checkList('commands', commands).length +
    checkList('otherwise', otherwise).length;
  if (keys > limits.keysPerCommandMax) {
    throw new InputError(
      'TOO_LARGE',
      `a transaction may name at most ${limits.keysPerCommandMax} keys; split it`,
    );
  }
  const start = writer.length;
  // Checked at each step, so that a huge transaction is refused before it is all in memory.
  const checkLength = (): void =>
    checkSize('a transaction', writer.length - start, limits.commandBytesMax);
  writer.arrayHeader(4);
  writer.uint(opcodes.txn);
  writer.arrayHeader(conditions.length);
  for (const condition of conditions) {
    writeCondition(writer, condition);
    checkLength();
  }
  for (const branch of [commands, otherwise]) {
    writer.arrayHeader(branch.length);
    for (const operation of branch) {
      write(writer, operation, insideTransaction);
      checkLength();
    }
  }
}
