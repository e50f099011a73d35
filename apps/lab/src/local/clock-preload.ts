// Shifts `Date.now` by the number of milliseconds in a file, which a `Clock` writes. It is loaded with
// `node --import`, because the product keeps the `Date.now` that it finds when it is imported.

import { readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const file = new URL(import.meta.url).searchParams.get('file') as string;
const trueNow = Date.now;
let readAtMs = 0;
let offsetMs = 0;

function shiftedNow(): number {
  const nowMs = trueNow();
  if (nowMs !== readAtMs) offsetMs = Number(readFileSync(file, 'utf8'));
  readAtMs = nowMs;
  return nowMs + offsetMs;
}

// Workers take their time from the log.
if (isMainThread) Date.now = shiftedNow;
