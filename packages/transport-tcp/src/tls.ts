import { X509Certificate } from 'node:crypto';
import { isIP, type Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { InputError, PsmrError } from '@psmr/core';
import { asError, printable, unreachable } from './errors.js';

/** PEM text, not paths. */
export interface TlsOptions {
  readonly cert: string | Buffer;
  readonly key: string | Buffer;
  readonly ca: string | Buffer;
}

export const TLS_VERSION_MIN = 'TLSv1.3';

export function secureContextOf({ cert, key, ca }: Partial<TlsOptions>): SecureContext {
  try {
    // Node passes over a CA that it cannot read, and the mistake would show only as refusals.
    if (ca !== undefined) new X509Certificate(ca);
    if (!cert !== !key) throw new Error('a certificate and its key go together');
    return createSecureContext({ cert, key, ca, minVersion: TLS_VERSION_MIN });
  } catch (cause) {
    const why = printable(asError(cause).message);
    throw new PsmrError(
      'TLS_FAILED',
      `cannot use the TLS certificate, key or CA (${why}); give each as PEM, with the key that matches`,
      { cause },
    );
  }
}

/** Node stops quietly at a certificate that is cut short, as in a file that is still being written. */
export function certificatesIn(pem: string | Buffer, what: string): X509Certificate[] {
  const blocks = `${pem}`.split(/(?=-----BEGIN)/).filter((block) => block.startsWith('-----BEGIN'));
  try {
    return blocks
      .filter((block) => !/^.*(KEY|PARAMETERS|CRL)-----/.test(block))
      .map((block) => new X509Certificate(block));
  } catch (cause) {
    const why = `the TLS ${what} is cut short or damaged; write the whole file first`;
    throw new PsmrError('TLS_FAILED', why, { cause });
  }
}

export function isValidFor(certificateBytes: Buffer, host: string): boolean {
  const certificate = new X509Certificate(certificateBytes);
  const match = isIP(host)
    ? certificate.checkIP(host.replace(/%.*/, ''))
    : certificate.checkHost(host.replace(/\.$/, ''), { partialWildcards: false });
  return match !== undefined;
}

/** The certificate that the dialing end showed, if any. One that the CA did not sign is refused. */
export function certificateOf(socket: TLSSocket): Buffer | undefined {
  const bytes: Buffer | undefined = socket.getPeerCertificate()?.raw;
  if (!bytes || socket.authorized) return bytes;
  throw new InputError(
    'TLS_FAILED',
    `the dialing end's certificate is not trusted (${socket.authorizationError}); use one from the cluster's CA`,
  );
}

/** A value that only the two ends of this TLS session share (RFC 9266), or '' without TLS. */
export function channelBindingOf(socket: Socket): string {
  if (!(socket instanceof TLSSocket)) return '';
  if (socket.destroyed) throw unreachable('the peer', 'it closed the connection');
  return socket
    .exportKeyingMaterial(32, 'EXPORTER-Channel-Binding', Buffer.alloc(0))
    .toString('hex');
}
