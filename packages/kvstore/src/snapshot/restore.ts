import type { Procedures } from '../procedures/index.js';
import type { Store } from '../store.js';
import { SnapshotReader } from './format.js';

/** A failure before the first chunk is accepted changes nothing; a later one leaves the store empty. */
export async function restore(
  store: Store,
  procedures: Procedures,
  chunks: AsyncIterable<Uint8Array>,
): Promise<void> {
  const reader = new SnapshotReader({
    begin({ removals }) {
      store.reset();
      store.removals.copyFrom(removals);
      procedures.install(undefined);
    },
    add: (key, found) =>
      void store.shardOf(key.segment).put(key, found.value, found.deadlineMs, found),
    summary: () => store.summary(),
  });
  try {
    for await (const chunk of chunks) reader.add(chunk);
    reader.finish();
    store.order.beginCatchUp();
    procedures.install(reader.header?.bundle);
  } catch (error) {
    if (reader.header) store.reset();
    throw error;
  }
}
