import { BlockList, isIPv6 } from 'node:net';
import { readSecret, readText, UsageError } from '@psmr/cli';
import { type Logger, parseAddress } from '@psmr/core';
import { resolveHost } from '@psmr/transport-tcp';
import type { Settings } from './settings.js';

export interface Security {
  readonly peerSecret: string | undefined;
  readonly token: string | undefined;
  readonly adminToken: string | undefined;
  readonly tls: { cert: string; key: string; ca: string } | undefined;
}

type SecretName = Exclude<keyof Security, 'tls'>;

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

/** For a reload: what is in use now, which is kept where its source cannot be read a second time. */
interface Rereading {
  readonly current: Security;
  readableOnce(path: string): Promise<boolean>;
}

export async function readSecurity(settings: Settings, again?: Rereading): Promise<Security> {
  const { tlsCert, tlsKey, tlsCa, peerSecretFile, tokenFile, adminTokenFile } = settings;
  const kept = async (path: string | undefined): Promise<Security | undefined> =>
    path !== undefined && (await again?.readableOnce(path)) ? again?.current : undefined;
  const secret = async (name: SecretName, path: string | undefined, variable: string) =>
    (await kept(path))?.[name] ?? readSecret(path, variable);
  const pem = async (part: 'cert' | 'key' | 'ca', path: string) =>
    (await kept(path))?.tls?.[part] ?? readText(path);
  const secrets = {
    peerSecret: await secret('peerSecret', peerSecretFile, 'PSMR_PEER_SECRET'),
    token: await secret('token', tokenFile, 'PSMR_TOKEN'),
    adminToken: await secret('adminToken', adminTokenFile, 'PSMR_ADMIN_TOKEN'),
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
    cert: await pem('cert', tlsCert),
    key: await pem('key', tlsKey),
    ca: await pem('ca', tlsCa),
  };
  return { ...secrets, tls };
}

/** Refuses to be reachable from other machines by anyone who cares to connect. */
export async function checkExposure(
  listen: string,
  { peerSecret, token }: Security,
  logger: Logger,
): Promise<void> {
  if (peerSecret && token) return;
  const found = await resolveHost(parseAddress(listen).host, { logger });
  if (found.every((ip) => loopback.check(ip, isIPv6(ip) ? 'ipv6' : 'ipv4'))) return;
  throw new UsageError(
    `${listen} is not loopback; set --peer-secret-file and --token-file, or pass --insecure`,
  );
}
