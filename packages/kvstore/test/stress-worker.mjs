// Runs each list of commands that it is sent, and answers with their replies.

import { parentPort, workerData } from 'node:worker_threads';
import { InputError, Reader, Writer } from '@psmr/core';

const { attach } = await import(workerData.shared.module);
const runner = attach(workerData.shared.data);
const arrivals = new Int32Array(workerData.arrivals);

function waitForAll(count) {
  Atomics.add(arrivals, 0, 1);
  Atomics.notify(arrivals, 0);
  for (let seen = Atomics.load(arrivals, 0); seen < count; seen = Atomics.load(arrivals, 0)) {
    Atomics.wait(arrivals, 0, seen);
  }
}

parentPort.on('message', ({ commands, position, arrivalsDue, laps }) => {
  const command = new Reader();
  const replies = new Writer();
  waitForAll(arrivalsDue);
  for (let lap = 0; lap < laps; lap++) {
    for (const list = new Reader(commands); !list.done; ) {
      const start = replies.openBin();
      try {
        runner.execute(list.binInto(command), replies, position);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        replies.string(error.code);
      }
      replies.closeBin(start);
    }
  }
  parentPort.postMessage(replies.written());
});
