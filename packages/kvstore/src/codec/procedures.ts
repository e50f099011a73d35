import type { Reader, Writer } from '@psmr/core';
import { checkModuleName, opcodes, storeLimits } from '../wire.js';
import type { Codecs } from './codec.js';
import { jsonOf, writeText } from './fields.js';
import type { Command } from './types.js';

type Kinds = Extract<Command, { op: 'call' | 'deploy' | 'procedures' | 'top' | 'undeploy' }>;

export const procedureCodecs: Codecs<Kinds> = {
  deploy: {
    fields: ['op', 'bundle', 'module'],
    write(writer, { bundle, module = '' }) {
      begin(writer, module === '' ? 2 : 3, opcodes.deploy);
      writeText(writer, 'a bundle', bundle, storeLimits.bundleBytesMax);
      if (module !== '') writer.bin(checkModuleName(module));
    },
    readOnly: () => false,
    read(reply) {
      const hasWarnings = reply.arrayLength() > 2;
      const deployment = { version: reply.string(), procedures: stringsIn(reply) };
      return hasWarnings ? { ...deployment, warnings: stringsIn(reply) } : deployment;
    },
  },
  undeploy: {
    fields: ['op', 'module'],
    write(writer, { module = '' }) {
      begin(writer, 2, opcodes.undeploy);
      writer.bin(checkModuleName(module));
    },
    readOnly: () => false,
    read: () => undefined,
  },
  procedures: {
    fields: ['op'],
    write: (writer) => begin(writer, 1, opcodes.procedures),
    readOnly: () => true,
    read: (reply) =>
      Array.from({ length: reply.arrayLength() }, () => {
        reply.arrayLength();
        return {
          module: reply.string(),
          version: reply.string(),
          metered: reply.boolean(),
          procedures: stringsIn(reply),
        };
      }),
  },
  top: {
    fields: ['op'],
    write: (writer) => begin(writer, 1, opcodes.top),
    readOnly: () => true,
    read: (reply) => JSON.parse(reply.string()),
  },
  call: {
    fields: ['op', 'name', 'args'],
    write(writer, { name, args }) {
      begin(writer, 3, opcodes.call);
      writeText(writer, "a procedure's name", name, storeLimits.procedureNameBytesMax);
      writeText(writer, 'the JSON of the arguments', jsonOf(args), storeLimits.jsonBytesMax);
    },
    // Only the leader, which has the code, can tell.
    readOnly: () => false,
    read: (reply) => (reply.done ? undefined : JSON.parse(reply.string())),
  },
};

function begin(writer: Writer, elements: number, opcode: number): void {
  writer.arrayHeader(elements);
  writer.uint(opcode);
}

function stringsIn(reply: Reader): string[] {
  return Array.from({ length: reply.arrayLength() }, () => reply.string());
}
