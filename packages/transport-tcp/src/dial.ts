import type { Dial } from '@psmr/core';
import type { Channel, ChannelOwner } from './channel.js';
import { connect } from './connect.js';
import { asError, unreachable } from './errors.js';
import { CLIENT_FRAMES } from './frame.js';
import { checkCluster, PROTOCOL_VERSION, receiveHello, textField } from './hello.js';
import { secureContextOf, type TlsOptions } from './tls.js';

/** The deadline doubles for an address that misses it. */
const DIAL_TIMEOUT_MS_MIN = 10_000;
const DIAL_TIMEOUT_MS_MAX = 80_000;
const SLOW_ADDRESSES_MAX = 64;
/** Reached only by a caller that ignores `congested`. */
const UNSENT_BYTES_MAX = 256 * 1024 * 1024;

export interface DialOptions {
  /** The client token or the admin token. */
  readonly token?: string;
  /** Refuse a replica of any other cluster. */
  readonly clusterName?: string;
  /** Turns TLS on. Without `ca`, Node's own list of authorities is trusted. */
  readonly tls?: Partial<TlsOptions>;
  /** This is a replica that passes on its own clients' commands. A few descriptors are kept for such. */
  readonly relay?: boolean;
}

/** Makes the function with which a client connects to replicas. */
export function createDial(options: DialOptions = {}): Dial {
  const tls = options.tls && secureContextOf(options.tls);
  const timeoutsMs = new Map<string, number>();
  return async (address, listener, signal) => {
    if (signal.aborted) throw unreachable(address, 'it did not answer in time', signal.reason);
    const channel = connect(address, ownerOfOne(), tls);
    const giveUp = (): void => channel.destroy(channel.lateError(signal.reason));
    const timeoutMs = timeoutsMs.get(address) ?? DIAL_TIMEOUT_MS_MIN;
    const timer = setTimeout(() => {
      if (timeoutsMs.size === SLOW_ADDRESSES_MAX) timeoutsMs.clear();
      timeoutsMs.set(address, Math.min(2 * timeoutMs, DIAL_TIMEOUT_MS_MAX));
      giveUp();
    }, timeoutMs);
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

async function greet(channel: Channel, { token, clusterName, relay }: DialOptions): Promise<void> {
  channel.send({ psmr: PROTOCOL_VERSION, role: 'client', cluster: clusterName, token, relay });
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
