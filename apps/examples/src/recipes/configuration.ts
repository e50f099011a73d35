import { type Client, RequestError } from '@psmr/sdk';

/** Gives all settings now, and again after each transaction. It never shows half of one. */
export async function* settings(client: Client): AsyncGenerator<Record<string, string>> {
  for (;;) {
    const current = new Map<string, string>();
    try {
      for await (const { changes } of client.watch({ prefix: 'config/' }, { initial: true })) {
        for (const { key, value } of changes) {
          const name = key.toString().slice('config/'.length);
          if (value) current.set(name, value.toString());
          else current.delete(name);
        }
        yield Object.fromEntries(current);
      }
      return;
    } catch (error) {
      // This program was away for too long, so it starts again from the present.
      if (!(error instanceof RequestError && error.code === 'COMPACTED')) throw error;
    }
  }
}
