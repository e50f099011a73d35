// Parallel execution for a log that you already run. NATS JetStream puts transfers in order, and
// consumers with different numbers of worker threads each build the same store from them.
//
//   nats-server --jetstream --addr 127.0.0.1
//   node dist/jetstream/main.js

import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { PsmrError, Writer } from '@psmr/core';
import { type Command, writeCommand } from '@psmr/kvstore/commands';
import { consume } from './consumer.js';

const STREAM = 'psmr-example';
const TRANSFERS = 5000;
const accounts = Array.from({ length: 50 }, (_, i) => `account:${i}`);
const anyAccount = (): string => accounts[Math.floor(Math.random() * accounts.length)]!;

const connection = await connect({ servers: process.env.NATS_URL ?? '127.0.0.1:4222' });
const manager = await jetstreamManager(connection);
const jetStream = manager.jetstream();
const exists = (await manager.streams.names(STREAM).next()).includes(STREAM);
if (!exists) await manager.streams.add({ name: STREAM, subjects: [STREAM] });

async function publish(command: Command): Promise<number> {
  const writer = new Writer();
  writeCommand(writer, command);
  return (await jetStream.publish(STREAM, writer.written())).seq;
}

/** Whether it goes through depends on the transfers before it, so their order shows in the digest. */
function transfer(from: string, to: string, amount: number): Promise<number> {
  return publish({
    op: 'txn',
    conditions: [{ key: from, atLeast: amount }],
    commands: [
      { op: 'incr', key: from, by: -amount },
      { op: 'incr', key: to, by: amount },
    ],
  });
}

await Promise.all(accounts.map((key) => publish({ op: 'put', key, value: '100' })));
const sequences = await Promise.all(
  Array.from({ length: TRANSFERS }, (_, i) => transfer(anyAccount(), anyAccount(), 1 + (i % 90))),
);

try {
  for (const workers of [1, 4]) {
    const outcome = await consume(jetStream, STREAM, Math.max(...sequences), workers);
    console.log(JSON.stringify({ workers, ...outcome }));
  }
} catch (error) {
  if (!(error instanceof PsmrError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
await connection.close();
