import { setImmediate as nextTurn } from 'node:timers/promises';
import { TreeLoader } from '../order/tree-loader.js';
import type { Procedures } from '../procedures/index.js';
import type { Store } from '../store.js';
import { SnapshotReader } from './format.js';

/** A failure before the first chunk is accepted changes nothing; a later one leaves the store empty. */
export async function restore(
  store: Store,
  procedures: Procedures,
  chunks: AsyncIterable<Uint8Array>,
): Promise<void> {
  const loader = new TreeLoader(store.order.tree, store.order.shardOf);
  const reader = new SnapshotReader({
    begin({ removals }) {
      store.reset();
      store.removals.copyFrom(removals);
      procedures.library.restore(undefined);
    },
    add(key, found) {
      const shard = store.shardOf(key.segment);
      const isNew = shard.put(key, found.value, found.deadlineMs, found);
      if (isNew) loader.add(key, shard.markOrdered(key));
    },
    summary: () => store.summary(),
  });
  try {
    for await (const chunk of chunks) reader.add(chunk);
    reader.finish();
    while (loader.step()) await nextTurn();
    procedures.library.restore(reader.header?.bundle);
  } catch (error) {
    if (reader.header) store.reset();
    throw error;
  }
}
