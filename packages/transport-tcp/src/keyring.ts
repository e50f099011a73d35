import { X509Certificate } from 'node:crypto';
import type { SecureContext } from 'node:tls';
import { PsmrError, parseAddress } from '@psmr/core';
import { type Credentials, checkOptions, type TcpTransportOptions } from './options.js';
import { certificatesIn, isValidFor, secureContextOf, type TlsOptions } from './tls.js';

const NAMES = ['peerSecret', 'token', 'adminToken', 'tls'] as const;

/** The secrets and the certificate that a transport uses now. */
export class Keyring {
  current: Credentials;
  secureContext: SecureContext | undefined;
  certificateExpiresAtMs: number | undefined;
  private readonly options: TcpTransportOptions;

  constructor(options: TcpTransportOptions) {
    this.options = options;
    this.current = options;
    this.adopt(options);
  }

  /** Throws and changes nothing, unless all of `next` is fit for use. */
  replace(next: Credentials): void {
    checkOptions({ ...this.options, ...next });
    for (const name of NAMES) {
      if ((next[name] === undefined) === (this.current[name] === undefined)) continue;
      throw new PsmrError('BAD_OPTION', `a reload cannot add or remove ${name}; restart for that`);
    }
    const before = this.current.tls;
    if (next.tls && before) {
      secureContextOf(next.tls);
      const same = (part: 'cert' | 'ca'): boolean => `${before[part]}` === `${next.tls?.[part]}`;
      if (!same('cert') || !same('ca')) this.checkCertificate(next.tls, before);
    }
    this.adopt(next);
  }

  private adopt(credentials: Credentials): void {
    const { tls } = credentials;
    this.secureContext = tls && secureContextOf(tls);
    this.certificateExpiresAtMs = tls && Date.parse(new X509Certificate(tls.cert).validTo);
    this.current = credentials;
  }

  /** Open links outlive a reload, so a certificate that peers refuse would show only much later. */
  private checkCertificate({ cert, ca }: TlsOptions, before: TlsOptions): void {
    const chain = certificatesIn(cert, 'certificate');
    const authorities = certificatesIn(ca, 'CA');
    const { validFrom, validTo, raw } = new X509Certificate(cert);
    const { host } = parseAddress(this.options.address);
    if (Date.now() < Date.parse(validFrom) || Date.now() > Date.parse(validTo)) {
      throw unfit(`is valid only from ${validFrom} to ${validTo}`);
    }
    if (!leadsTo(authorities, chain)) throw unfit('is not signed by the CA');
    if (!isValidFor(raw, host) && isValidFor(new X509Certificate(before.cert).raw, host)) {
      throw unfit(`is not valid for ${host}`);
    }
  }
}

/** Whether the first certificate is signed by an authority, directly or through the others. */
function leadsTo(authorities: X509Certificate[], [first, ...others]: X509Certificate[]): boolean {
  const signedFirst = ({ publicKey }: X509Certificate): boolean => first!.verify(publicKey);
  if (authorities.some(signedFirst)) return true;
  const issuer = others.find(signedFirst);
  return (
    issuer !== undefined &&
    leadsTo(authorities, [issuer, ...others.filter((other) => other !== issuer)])
  );
}

function unfit(why: string): PsmrError {
  return new PsmrError('TLS_FAILED', `the new certificate ${why}; issue another`);
}
