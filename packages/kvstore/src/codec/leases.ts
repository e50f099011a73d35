import { checkRange, checkRevision, opcodes, storeLimits } from '../wire.js';
import type { Codecs } from './codec.js';
import { checkList, writeKey, writeValue } from './fields.js';
import type { LeaseCommand } from './types.js';

function checkTtl(ttlMs: number): number {
  return checkRange('ttlMs', ttlMs, 1, storeLimits.ttlMsMax);
}

export const leaseCodecs: Codecs<LeaseCommand> = {
  now: {
    fields: ['op'],
    write(writer) {
      writer.arrayHeader(1);
      writer.uint(opcodes.now);
    },
    readOnly: () => false,
    read: (reply) => reply.bigint(),
  },
  enqueue: {
    fields: ['op', 'prefix', 'value', 'ttlMs'],
    write(writer, { prefix, value, ttlMs }) {
      writer.arrayHeader(4);
      writer.uint(opcodes.enqueue);
      writeKey(writer, prefix);
      writeValue(writer, value);
      writer.uint(checkTtl(ttlMs));
    },
    readOnly: () => false,
    read(reply) {
      reply.arrayLength();
      return { revision: reply.bigint(), previous: reply.nil() ? undefined : reply.binCopy() };
    },
  },
  renew: {
    fields: ['op', 'keys', 'ttlMs'],
    write(writer, { keys, ttlMs }) {
      writer.arrayHeader(3);
      writer.uint(opcodes.renew);
      writer.uint(checkTtl(ttlMs));
      writer.arrayHeader(checkList('keys', keys).length);
      for (const held of keys) {
        writer.arrayHeader(2);
        writeKey(writer, held?.key);
        writer.bigint(checkRevision(held.revision));
      }
    },
    readOnly: () => false,
    read: (reply) => ({ lost: Array.from({ length: reply.arrayLength() }, () => reply.uint()) }),
  },
};
