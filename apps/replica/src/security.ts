import { lookup } from 'node:dns/promises';
import { BlockList } from 'node:net';
import { readSecret, readText, UsageError } from '@psmr/cli';
import { PsmrError, parseAddress } from '@psmr/core';
import type { Settings } from './settings.js';

export interface Security {
  readonly peerSecret: string | undefined;
  readonly token: string | undefined;
  readonly adminToken: string | undefined;
  readonly tls: { cert: string; key: string; ca: string } | undefined;
}

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

export async function readSecurity(settings: Settings): Promise<Security> {
  const { tlsCert, tlsKey, tlsCa } = settings;
  const secrets = {
    peerSecret: await readSecret(settings.peerSecretFile, 'PSMR_PEER_SECRET'),
    token: await readSecret(settings.tokenFile, 'PSMR_TOKEN'),
    adminToken: await readSecret(settings.adminTokenFile, 'PSMR_ADMIN_TOKEN'),
  };
  const given = Object.values(secrets).filter((secret) => secret !== undefined);
  if (new Set(given).size < given.length) {
    throw new UsageError('the peer secret, the token and the admin token must all differ');
  }
  if (secrets.token && !secrets.peerSecret && !settings.insecure) {
    throw new UsageError(
      'without a peer secret, anyone can get round the token by posing as a replica; ' +
        'set --peer-secret-file too, or pass --insecure',
    );
  }
  if (!tlsCert && !tlsKey && !tlsCa) return { ...secrets, tls: undefined };
  if (!tlsCert || !tlsKey || !tlsCa) {
    throw new UsageError('TLS needs all of --tls-cert, --tls-key and --tls-ca');
  }
  const tls = {
    cert: await readText(tlsCert),
    key: await readText(tlsKey),
    ca: await readText(tlsCa),
  };
  return { ...secrets, tls };
}

/** Refuses to be reachable from other machines by anyone who cares to connect. */
export async function checkExposure(
  listen: string,
  { peerSecret, token }: Security,
): Promise<void> {
  if (peerSecret && token) return;
  const { host } = parseAddress(listen);
  const found = await lookup(host, { all: true }).catch(() => {
    throw new PsmrError('BAD_ADDRESS', `cannot resolve ${host}; check the name, or give --listen`);
  });
  if (
    found.every(({ address, family }) => loopback.check(address, family === 6 ? 'ipv6' : 'ipv4'))
  ) {
    return;
  }
  throw new UsageError(
    `${listen} is not loopback; set --peer-secret-file and --token-file, or pass --insecure`,
  );
}
