import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { consume } from '../src/jetstream/consumer.js';
import { until } from './processes.js';
import { runExample, temporaryFolder } from './run-example.js';

async function startNats() {
  const args = ['--jetstream', '--addr', '127.0.0.1', '--port', '-1'];
  // Debian puts it in /usr/sbin, which is not on every user's path.
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const server = spawn('nats-server', [...args, '--store_dir', await temporaryFolder()], { env });
  await once(server, 'spawn');
  const ended = once(server, 'close');
  onTestFinished(async () => {
    server.kill('SIGKILL');
    await ended;
  });
  let log = '';
  server.stderr.on('data', (text) => {
    log += text;
  });
  await until(() => expect(log).toContain('Server is ready'));
  return /client connections on (\S+)/.exec(log)[1];
}

test('consumers of one stream reach one digest, whatever their number of workers', async () => {
  const address = await startNats();
  const lines = await runExample('jetstream', [], { NATS_URL: address });
  const outcomes = lines.map((line) => JSON.parse(line));
  const state = { digest: outcomes[0].digest, keys: 50, refused: 0 };
  expect(outcomes).toEqual([1, 4].map((workers) => ({ workers, ...state })));

  const connection = await connect({ servers: address });
  onTestFinished(() => connection.close());
  const jetStream = jetstream(connection);
  const { seq } = await jetStream.publish('psmr-example', 'not a command');
  expect(await consume(jetStream, 'psmr-example', seq, 0)).toEqual({ ...state, refused: 1 });
  const beforeTransfers = await consume(jetStream, 'psmr-example', 50, 0);
  expect(beforeTransfers.digest).not.toBe(state.digest);
});

test('a consumer stops at a message that the stream has dropped, wherever it was', async () => {
  const address = await startNats();
  const connection = await connect({ servers: address });
  onTestFinished(() => connection.close());
  const { streams } = await jetstreamManager(connection);
  const jetStream = jetstream(connection);
  for (const dropped of [1, 3, 5]) {
    const name = `without-${dropped}`;
    await streams.add({ name, subjects: [name] });
    for (let i = 0; i < 5; i++) await jetStream.publish(name, 'not a command');
    await streams.deleteMessage(name, dropped);
    await expect(consume(jetStream, name, 5, 0)).rejects.toThrow(`message ${dropped} is no longer`);
  }

  await streams.add({ name: 'psmr-example', subjects: ['psmr-example'], max_msgs: 100 });
  await expect(runExample('jetstream', [], { NATS_URL: address })).rejects.toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^message 1 is no longer in stream psmr-example[^\n]*\n$/),
  });
});
