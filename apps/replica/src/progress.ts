import type { OnProgress } from '@psmr/storage';

const REPORT_EVERY_MS = 1000;

/** Prints a line on stderr each second, so that quick work prints nothing. */
export function progressPrinter(): OnProgress {
  let dueMs = performance.now() + REPORT_EVERY_MS;
  return (task, doneShare) => {
    if (performance.now() < dueMs) return;
    dueMs = performance.now() + REPORT_EVERY_MS;
    console.error(`${task}: ${Math.floor(100 * Math.min(1, doneShare))}%`);
  };
}

/** Passes chunks on, and reports the share of `totalBytes` that has gone by. */
export async function* withProgress(
  task: string,
  chunks: AsyncIterable<Uint8Array>,
  totalBytes: number,
): AsyncGenerator<Uint8Array> {
  const onProgress = progressPrinter();
  let doneBytes = 0;
  for await (const chunk of chunks) {
    doneBytes += chunk.length;
    yield chunk;
    // A pipe has no size.
    if (totalBytes > 0) onProgress(task, doneBytes / totalBytes);
  }
}
