// What was stored in each format must open, whole, for ever. The samples are never made again.

import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { freePorts, LocalCluster } from '../src/local/index.js';
import { freshPath, LIGHT, logged, runReplica } from './programs.js';
import { askRedis } from './samples/redis.js';

const samples = join(import.meta.dirname, 'samples');
const formats = readdirSync(samples).filter((name) => name.startsWith('format-'));

const values = {
  called: undefined,
  put: 'plain',
  lasting: 'long',
  counter: '-1152921504606846976',
  swapped: 'first',
  branch: 'otherwise',
  dated: 'day',
  renamed: 'abcdef',
  range: '1xx45',
  watched: '7',
};

async function expectWork(port, parts) {
  const ask = (...commands) => askRedis(port, commands);
  for (const at of parts) {
    for (const [name, value = `by ${at}`] of Object.entries(values)) {
      expect(await ask(`GET ${at}:${name}`), name).toEqual([`$${value.length}`, value]);
    }
    const deadlines = await ask(
      ...['dated', 'range', 'put'].map((name) => `PEXPIRETIME ${at}:${name}`),
    );
    expect(deadlines).toEqual([':4102444800000', ':4102444800001', ':-1']);
    expect(await ask(`PERSIST ${at}:lasting`)).toEqual([':1']);
  }
  expect(await ask('DBSIZE')).toEqual([`:${parts.length * Object.keys(values).length}`]);
  expect((await ask('FCALL stamp 1 new'))[1]).toBe(parts.at(-1));
}

test('there is a sample of the first format', () => {
  expect(formats).toContain('format-1');
});

describe.each(formats)('%s', (format) => {
  test('its data directory opens with all that its snapshot and its log hold', async () => {
    const data = freshPath();
    cpSync(join(samples, format, 'data'), data, { recursive: true });
    const port = await freePorts(2);
    const ports = ['--listen', `127.0.0.1:${port}`, '--resp-port', port + 1];
    await logged(runReplica(['start', '--data', data, ...ports, ...LIGHT]), 'listening');
    await expectWork(port + 1, ['snapshot', 'log']);
  });

  test('its backup restores', async () => {
    const port = await freePorts();
    const backup = join(samples, format, 'backup');
    const args = [...LIGHT, '--resp-port', `${port}`];
    const cluster = await LocalCluster.start({ size: 1, backup, args });
    onTestFinished(() => cluster.stop());
    await logged(cluster.program(1), 'listening');
    await expectWork(port, ['snapshot']);
  });
});
