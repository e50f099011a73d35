import { Writer } from '@psmr/core';
import { writeCommand } from '@psmr/kvstore/commands';
import { MachineClient } from '@psmr/sdk';
import { addressOf, Process } from './simulator.js';

export const encode = (command) => {
  const out = new Writer();
  writeCommand(out, command);
  return out.take();
};

/** Sends bytes as they are, as a read or a write. */
export function rawClient({ world, cluster }) {
  const runtime = new Process(world);
  const options = { cluster: addressOf(1), runtime, dial: cluster.network.dial(runtime) };
  return new MachineClient(options, {
    write: (out, { bytes }) => out.raw(bytes),
    isReadOnly: ({ asRead = false }) => asRead,
    read: (_, reply) => Buffer.from(reply.rest()),
  });
}
