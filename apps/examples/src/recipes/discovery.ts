import type { Client, Hold } from '@psmr/sdk';

/** Lists this server until it is released or dies. If the signal aborts, register again. */
export function register(client: Client, service: string, address: string): Promise<Hold> {
  return client.hold(`services/${service}/${address}`, address, { ttlMs: 2000 });
}

/** Gives the service's addresses now, and again after each change. */
export async function* discover(client: Client, service: string): AsyncGenerator<string[]> {
  const addresses = new Map<string, string>();
  const watch = client.watch({ prefix: `services/${service}/` }, { initial: true });
  for await (const { changes } of watch) {
    for (const { key, value } of changes) {
      if (value) addresses.set(key.toString(), value.toString());
      else addresses.delete(key.toString());
    }
    yield [...addresses.values()];
  }
}
