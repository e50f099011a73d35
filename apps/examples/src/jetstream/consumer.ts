import { EventEmitter, once } from 'node:events';
import type { JetStreamClient, JsMsg } from '@nats-io/jetstream';
import { InputError, PsmrError, Reader, type StateSummary } from '@psmr/core';
import { Executor } from '@psmr/executor';
import { KvStore } from '@psmr/kvstore';
import { IndexScheduler } from '@psmr/scheduler-index';

const FETCH_MESSAGES_MAX = 2000;
const FETCH_WAIT_MS = 1000;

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

  let timeMs = 0;
  try {
    for await (const { data, seq, time } of everyMessage(jetStream, stream, lastSequence)) {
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
    }
    while (executor.pending > 0) await once(events, 'progress');
  } finally {
    await executor.close();
  }
  return { ...store.summary(), refused };
}

/**
 * An ordered consumer delivers messages once and in order, but silently skips those that the stream
 * has dropped. Consumers that skipped different ones would disagree, so a gap is an error.
 */
async function* everyMessage(
  jetStream: JetStreamClient,
  name: string,
  lastSequence: number,
): AsyncGenerator<JsMsg> {
  const stream = await jetStream.streams.get(name);
  const consumer = await jetStream.consumers.get(name);
  for (let next = 1; next <= lastSequence; ) {
    const first = next;
    const count = Math.min(FETCH_MESSAGES_MAX, lastSequence - next + 1);
    for await (const message of await consumer.fetch({
      max_messages: count,
      expires: FETCH_WAIT_MS,
    })) {
      if (message.seq !== next) throw gap(name, next);
      next++;
      yield message;
    }
    // A gap at the end of the stream has no later message to show it.
    if (next === first && !(await stream.getMessage({ seq: next }))) throw gap(name, next);
  }
}

function gap(stream: string, sequence: number): PsmrError {
  const cause = `message ${sequence} is no longer in stream ${stream}, so the store cannot be built`;
  return new PsmrError('STREAM_GAP', `${cause}; use a new stream, with no limit on retention`);
}
