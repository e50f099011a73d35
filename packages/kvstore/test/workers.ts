import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Writer } from '@psmr/core';
import { onTestFinished } from 'vitest';
import { encode } from './harness.js';

export function startWorkers(store, count) {
  const workerData = { shared: store.share(), arrivals: new SharedArrayBuffer(4) };
  const script = new URL('./stress-worker.mjs', import.meta.url);
  const workers = Array.from({ length: count }, () => new Worker(script, { workerData }));
  onTestFinished(() => Promise.all(workers.map((worker) => worker.terminate())));
  return workers;
}

export async function runOn(worker, list, turn) {
  const commands = new Writer();
  for (const command of list) commands.bin(encode(command));
  worker.postMessage({ commands: commands.written(), ...turn });
  return (await once(worker, 'message'))[0];
}
