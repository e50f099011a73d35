import { execFileSync } from 'node:child_process';
import { closeSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster } from './harness.js';

test('a lookup that never ends holds up neither a command nor the exit', async () => {
  const cluster = await startCluster('--size 1 --workers 1');
  const pipe = join(cluster.folder, 'pipe');
  execFileSync('mkfifo', [pipe]);
  onTestFinished(async () => {
    closeSync(openSync(pipe, 'r+'));
    await cluster.stop();
  });
  // To open a pipe that has no writer blocks a thread of Node's pool, just as such a lookup does.
  const resolver = join(cluster.folder, 'resolver.cjs');
  writeFileSync(
    resolver,
    `require('node:dns').lookup = () => require('node:fs').open(${JSON.stringify(pipe)}, () => {});`,
  );
  const env = { NODE_OPTIONS: `--require ${resolver}` };
  const line = `--cluster hangs.invalid:7400,${cluster.address} incr count`;
  expect(await cluster.run(line, { env })).toEqual({ code: 0, stdout: '1\n', stderr: '' });
});
