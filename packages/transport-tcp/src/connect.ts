import { connect as connectTcp, isIP, type LookupFunction } from 'node:net';
import { connect as connectTls, type SecureContext } from 'node:tls';
import { PsmrError, parseAddress } from '@psmr/core';
import { Channel, type ChannelOwner } from './channel.js';
import { unreachable } from './errors.js';
import { resolveName, unresolved } from './resolver.js';
import { isValidFor } from './tls.js';

export const KEEP_ALIVE_MS = 30_000;

/** Dialed sockets all read into this, which spares a buffer and a pass through a stream per read. */
const readBuffer = Buffer.allocUnsafeSlow(256 * 1024);

const ADDRESSES_MAX = 1024;
/**
 * How often dials to each address with a name have failed. Each failure moves another of the name's
 * IP addresses to the front, or one that accepts and then says nothing would hide the rest.
 */
const failures = new Map<string, number>();

/** Starts to connect. Sends wait until the other end is verified, and failure shows as a close. */
export function connect(address: string, owner: ChannelOwner, tls?: SecureContext): Channel {
  const { host, port } = parseAddress(address);
  const onRead = (length: number): boolean => {
    channel.onBytes(readBuffer, length, true);
    return true;
  };
  let stopResolving: (() => void) | undefined;
  const lookup: LookupFunction = (_host, _options, callback) => {
    stopResolving = resolveName(host, (answer) => {
      channel.resolving = undefined;
      if (answer instanceof Error) {
        callback(unreachable(address, unresolved(host, answer), answer), []);
        return;
      }
      const first = (failures.get(address) ?? 0) % answer.length;
      callback(null, [...answer.slice(first), ...answer.slice(0, first)]);
    });
  };
  const target = { host, port, lookup, autoSelectFamily: true };
  const socket = tls
    ? connectTls({
        ...target,
        secureContext: tls,
        servername: isIP(host) ? undefined : host,
        rejectUnauthorized: true,
        checkServerIdentity: (_, { raw }) =>
          isValidFor(raw, host) ? undefined : misnamed(address),
      })
    : connectTcp({ ...target, onread: { buffer: readBuffer, callback: onRead } });
  socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
  if (tls) {
    socket.cork();
    socket.once('secureConnect', () => socket.uncork());
  }
  const channel = new Channel(socket, address, owner);
  if (isIP(host)) return channel;
  channel.resolving = host;
  socket.once('close', () => {
    stopResolving?.();
    if (!channel.established && !channel.resolving) countFailure(address);
  });
  return channel;
}

function countFailure(address: string): void {
  if (failures.size === ADDRESSES_MAX) failures.clear();
  failures.set(address, (failures.get(address) ?? 0) + 1);
}

function misnamed(address: string): PsmrError {
  return new PsmrError(
    'TLS_FAILED',
    `the certificate at ${address} is not valid for that host; dial a name that it holds, or issue it anew`,
  );
}
