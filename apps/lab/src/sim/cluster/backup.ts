import type { Client } from '@psmr/sdk';

/** A backup that is held in memory, so that it can be restored any number of times. */
export interface SavedBackup {
  readonly slot: number;
  readonly keys: number;
  readonly digest: string;
  readonly chunks: readonly Uint8Array[];
}

export async function saveBackup(client: Client): Promise<SavedBackup> {
  const backup = await client.backup();
  const chunks: Uint8Array[] = [];
  for await (const chunk of backup.chunks) chunks.push(Buffer.from(chunk));
  return { ...backup, chunks };
}

export async function* chunksOf(backup: SavedBackup): AsyncIterable<Uint8Array> {
  for (const chunk of backup.chunks) yield Buffer.from(chunk);
}
