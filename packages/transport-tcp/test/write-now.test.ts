import { once } from 'node:events';
import { closeSync, fstatSync, mkdtempSync, openSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { descriptorOf, writeNow } from '../src/write-now.js';

const bytes = Buffer.from('hello');

async function connectedPair() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const near = connect(server.address().port, '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  server.close();
  onTestFinished(() => {
    near.destroy();
    far.destroy();
  });
  return { near, far };
}

test('the bytes of the range arrive without passing through the stream', async () => {
  const { near, far } = await connectedPair();
  expect(writeNow(near, descriptorOf(near), bytes, 1, 4)).toBe(3);
  expect(near.bytesWritten).toBe(0);
  expect(String(await once(far, 'data'))).toBe('ell');
});

test('once a socket has closed, nothing is written to the file that has its descriptor', async () => {
  const { near } = await connectedPair();
  const folder = mkdtempSync(join(tmpdir(), 'psmr-write-now-'));
  near.destroy();
  const descriptor = openSync(join(folder, 'other'), 'w');
  onTestFinished(() => {
    closeSync(descriptor);
    rmSync(folder, { recursive: true });
  });
  expect(writeNow(near, descriptor, bytes, 0, bytes.length)).toBe(0);
  expect(fstatSync(descriptor).size).toBe(0);
});
