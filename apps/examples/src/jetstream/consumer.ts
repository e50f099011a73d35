import { EventEmitter, once } from 'node:events';
import type { JetStreamClient } from '@nats-io/jetstream';
import { InputError, Reader, type StateSummary } from '@psmr/core';
import { Executor } from '@psmr/executor';
import { KvStore } from '@psmr/kvstore';
import { IndexScheduler } from '@psmr/scheduler-index';

export interface Outcome extends StateSummary {
  readonly refused: number;
}

/** Builds a store from the stream's messages, from the first to number `lastSequence`. */
export async function consume(
  jetStream: JetStreamClient,
  stream: string,
  lastSequence: number,
  workers: number,
): Promise<Outcome> {
  const store = new KvStore();
  const events = new EventEmitter();
  let refused = 0;
  const executor = await Executor.start<null>({
    machine: store,
    scheduler: new IndexScheduler(),
    workers,
    // These commands are so cheap that they would otherwise never leave this thread.
    inline: false,
    onCompletion(_owner, _id, reply) {
      if (reply instanceof InputError) refused++;
    },
    onProgress: () => events.emit('progress'),
    // With no one waiting this throws, and so ends the program: the store may be half changed.
    onFailure: (error) => events.emit('error', error),
  });

  // An ordered consumer delivers each message once and in order, across reconnections too.
  const consumer = await jetStream.consumers.get(stream);
  let timeMs = 0;
  for await (const { data, seq, time } of await consumer.consume()) {
    // Time comes from the stream, so that keys expire alike for every consumer.
    timeMs = Math.max(timeMs, time.getTime());
    const position = { timeMs, slot: seq, offset: 0 };
    try {
      while (!executor.submit(new Reader(data), position, null, seq)) {
        await once(events, 'progress');
      }
      executor.flush();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      refused++;
    }
    if (seq >= lastSequence) break;
  }

  while (executor.pending > 0) await once(events, 'progress');
  await executor.close();
  return { ...store.summary(), refused };
}
