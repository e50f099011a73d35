import { addressList, duration, readSecret, readText } from '@psmr/cli';
import { InputError } from '@psmr/core';
import { Client, type ClientOptions } from '@psmr/sdk';
import { type Command, Option } from 'commander';

const LOCAL_CLUSTER = '127.0.0.1:7401,127.0.0.1:7402,127.0.0.1:7403';

interface Flags {
  readonly cluster: string[];
  readonly timeout: number;
  readonly tokenFile?: string;
  readonly adminTokenFile?: string;
  readonly tls?: boolean;
  readonly tlsCa?: string;
}

export type Connection = ClientOptions & { readonly timeoutMs: number };

export function addConnectionOptions(program: Command): void {
  program
    .addOption(
      new Option('--cluster <host:port,...>', 'any one live replica is enough')
        .argParser(addressList)
        .default(addressList(LOCAL_CLUSTER), LOCAL_CLUSTER),
    )
    .addOption(
      new Option('--timeout <duration>', 'for each request, retries included')
        .argParser(duration)
        .default(10_000, '10s'),
    )
    .option('--token-file <file>', 'holds the client token; or set PSMR_TOKEN')
    .option('--admin-token-file <file>', 'holds the admin token; or set PSMR_ADMIN_TOKEN')
    .option('--tls', "connect with TLS, trusting Node's certificate authorities")
    .option('--tls-ca <file>', 'connect with TLS, trusting this PEM certificate');
}

/** Sends the token that suits the role, or the other one if that is all there is. */
export async function connectionOf(
  command: Command,
  role: 'client' | 'admin' = 'client',
): Promise<Connection> {
  const flags = command.optsWithGlobals<Flags>();
  const clientToken = (): Promise<string | undefined> => readSecret(flags.tokenFile, 'PSMR_TOKEN');
  const adminToken = (): Promise<string | undefined> =>
    readSecret(flags.adminTokenFile, 'PSMR_ADMIN_TOKEN');
  const [first, second] = role === 'admin' ? [adminToken, clientToken] : [clientToken, adminToken];
  const token = (await first()) ?? (await second());
  return { cluster: flags.cluster, timeoutMs: flags.timeout, token, tls: await tlsOf(flags) };
}

async function tlsOf({ tls, tlsCa }: Flags): Promise<ClientOptions['tls']> {
  if (tlsCa === undefined) return tls ? {} : undefined;
  const ca = await readText(tlsCa);
  if (ca.includes('-----BEGIN CERTIFICATE-----')) return { ca };
  throw new InputError('BAD_FILE', `${tlsCa} holds no certificate; give --tls-ca a PEM file`);
}

export async function withClient<T>(
  command: Command,
  work: (client: Client) => Promise<T>,
  role: 'client' | 'admin' = 'client',
): Promise<T> {
  const client = new Client(await connectionOf(command, role));
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
