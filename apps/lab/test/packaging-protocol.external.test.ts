import { readFile } from 'node:fs/promises';
import { expect, onTestFinished, test } from 'vitest';
import { LocalCluster, Program } from '../src/local/index.js';

test('the Python on the protocol page puts and gets', async () => {
  const page = await readFile(new URL('../../../docs/protocol.md', import.meta.url), 'utf8');
  const [, code] = /^```python\n(.*?)^```/ms.exec(page);
  const cluster = await LocalCluster.start({ size: 1 });
  onTestFinished(() => cluster.stop());

  const python = new Program('/usr/bin/python3', ['-c', code, cluster.address(1)]);
  onTestFinished(() => python.stop());
  expect(await python.output()).toBe('hello\n');
  expect(await cluster.client().get('greeting')).toEqual(Buffer.from('hello'));
});
