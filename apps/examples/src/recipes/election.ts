import type { Client } from '@psmr/sdk';

/** Waits to be elected, and leads until `lead` returns. That must stop when its signal aborts. */
export async function campaign(
  client: Client,
  address: string,
  lead: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  await using term = await client.lock('leader', { value: address, ttlMs: 2000 });
  await lead(term.signal);
}

/** Gives the present leader's address and each later one, or undefined while there is none. */
export async function* leaders(client: Client): AsyncGenerator<string | undefined> {
  for await (const holder of client.watchHolder('leader')) yield holder?.value.toString();
}
