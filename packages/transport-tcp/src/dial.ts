import type { Dial } from '@psmr/core';
import type { Channel, ChannelOwner } from './channel.js';
import { connect } from './connect.js';
import { asError, unreachable } from './errors.js';
import { CLIENT_FRAMES } from './frame.js';
import { checkCluster, PROTOCOL_VERSION, receiveHello, textField } from './hello.js';
import { secureContextOf, type TlsOptions } from './tls.js';

const DIAL_TIMEOUT_MS = 10_000;
/** Reached only by a caller that ignores `congested`. */
const UNSENT_BYTES_MAX = 256 * 1024 * 1024;

export interface DialOptions {
  /** The client token or the admin token. */
  readonly token?: string;
  /** Refuse a replica of any other cluster. */
  readonly clusterName?: string;
  /** Turns TLS on. Without `ca`, Node's own list of authorities is trusted. */
  readonly tls?: Partial<TlsOptions>;
}

/** Makes the function with which a client connects to replicas. */
export function createDial(options: DialOptions = {}): Dial {
  const tls = options.tls && secureContextOf(options.tls);
  return async (address, listener, signal) => {
    const late = (): Error => unreachable(address, 'it did not answer in time', signal.reason);
    if (signal.aborted) throw late();
    const channel = connect(address, ownerOfOne(), tls);
    const giveUp = (): void => channel.destroy(late());
    const timer = setTimeout(giveUp, DIAL_TIMEOUT_MS);
    signal.addEventListener('abort', giveUp);
    try {
      await greet(channel, options);
    } catch (error) {
      channel.destroy();
      throw asError(error);
    } finally {
      clearTimeout(timer);
      signal.removeEventListener('abort', giveUp);
    }
    channel.widen(CLIENT_FRAMES, UNSENT_BYTES_MAX);
    // The caller gets the connection first, however many promises lie between it and here.
    setImmediate(() => channel.listen(listener));
    return channel;
  };
}

async function greet(channel: Channel, { token, clusterName }: DialOptions): Promise<void> {
  channel.send({ psmr: PROTOCOL_VERSION, role: 'client', cluster: clusterName, token });
  checkCluster(textField(await receiveHello(channel), 'cluster'), clusterName);
}

/** A client has no `onFailure`, so its listener's bugs surface as any event handler's would. */
function ownerOfOne(): ChannelOwner {
  return {
    bytesReceived: 0,
    bytesSent: 0,
    onFault(error) {
      process.nextTick(() => {
        throw error;
      });
    },
  };
}
