import { PsmrError } from '@psmr/core';
import { Client, MachineClient } from '@psmr/sdk';
import { Process } from './simulator.js';

/**
 * A client of a simulated cluster whose connections a test can watch and disturb. The fields of the
 * returned `tap` may be replaced at any time.
 */
export function tappedClient(cluster, { codec, ...options } = {}) {
  const runtime = new Process(cluster.world);
  const dial = cluster.network.dial(runtime);
  const tap = {
    /** Runs before each dial, which it can delay or fail. */
    beforeDial: async (_address, _signal) => {},
    /** Returns the message to deliver in this one's place, if any. */
    incoming: (message) => message,
    /** Returns false to keep the message from the replica. */
    outgoing: (_message, _answer) => true,
    /** The released transport reports no progress within a message. */
    showsProgress: true,
    sent: [],
    connections: [],
    cut() {
      for (const connection of tap.connections) connection.reset();
    },
  };
  const tappedDial = async (address, listener, signal) => {
    await tap.beforeDial(address, signal);
    const onMessage = (message) => {
      const delivered = tap.incoming(message, address);
      if (delivered) listener.onMessage(delivered);
    };
    const onProgress = () => tap.showsProgress && listener.onProgress?.();
    const connection = await dial(address, { ...listener, onMessage, onProgress }, signal);
    tap.connections.push(connection);
    const answer = (message) => runtime.after(1, () => listener.onMessage(message));
    return {
      send(message) {
        tap.sent.push(
          message.map((part) => (part instanceof Uint8Array ? Buffer.from(part) : part)),
        );
        if (tap.outgoing(message, answer)) connection.send(message);
      },
      close: () => connection.close(),
      get congested() {
        return connection.congested;
      },
      get unsentBytes() {
        return tap.showsProgress ? connection.unsentBytes : undefined;
      },
    };
  };
  const addresses = cluster.hosts.map(({ address }) => address);
  const settings = { cluster: addresses, runtime, dial: tappedDial, ...options };
  return { tap, client: codec ? new MachineClient(settings, codec) : new Client(settings) };
}

/** A dial that gets no answer. When aborted it says why, as the real one does. */
export const hang = (signal, why = 'it did not answer in time') =>
  new Promise((_, reject) => {
    signal.addEventListener('abort', () => reject(new PsmrError('UNREACHABLE', why)));
  });
