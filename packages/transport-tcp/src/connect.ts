import { connect as connectTcp, isIP } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { PsmrError, parseAddress } from '@psmr/core';
import { Channel, type ChannelOwner } from './channel.js';
import { isValidFor } from './tls.js';

export const KEEP_ALIVE_MS = 30_000;

/** Dialed sockets all read into this, which spares a buffer and a pass through a stream per read. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024);

/** Starts to connect. Sends wait until the other end is verified, and failure shows as a close. */
export function connect(address: string, owner: ChannelOwner, tls?: SecureContext): Channel {
  const { host, port } = parseAddress(address);
  const onRead = (length: number): boolean => {
    channel.onBytes(readBuffer, length, true);
    return true;
  };
  const socket = tls
    ? connectTls({
        host,
        port,
        secureContext: tls,
        servername: isIP(host) ? undefined : host,
        rejectUnauthorized: true,
        checkServerIdentity: (_, { raw }) =>
          isValidFor(raw, host) ? undefined : misnamed(address),
      })
    : connectTcp({ host, port, onread: { buffer: readBuffer, callback: onRead } });
  socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
  if (tls) {
    socket.cork();
    socket.once('secureConnect', () => socket.uncork());
  }
  const channel = new Channel(socket, address, owner);
  return channel;
}

function misnamed(address: string): PsmrError {
  return new PsmrError(
    'TLS_FAILED',
    `the certificate at ${address} is not valid for that host; dial a name that it holds, or issue it anew`,
  );
}
