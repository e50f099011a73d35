import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const program = fileURLToPath(new URL('./program.mjs', import.meta.url));
const run = (line, env = {}) =>
  spawnSync(process.execPath, [program, ...line.split(' ')], {
    env,
    encoding: 'utf8',
    maxBuffer: 1e7,
  });

test.each([
  ['show --batch-sise 2', {}, 2, 'did you mean --batch-size?'],
  ['show', { PSMR_BATCH_SIZE: '10' }, 2, 'PSMR_BATCH_SIZE is "10". Give a whole number'],
  ['show', { PSMR_LOUD: 'maybe' }, 2, 'PSMR_LOUD is "maybe"'],
  ['misuse', {}, 2, 'wrong; do it right'],
  ['fail', {}, 1, 'two\\nlines \\x1b[31m'],
  ['crash', {}, 1, 'JSON'],
])('an error is one line and an exit code: %s %j', (line, env, code, message) => {
  const { status, stdout, stderr } = run(line, env);
  expect([status, stdout]).toEqual([code, '']);
  expect(stderr).toMatch(/^tool: [^\n]+\n$/);
  expect(stderr).toContain(message);
});

test.each([
  ['show', { PSMR_BATCH_SIZE: '2', PSMR_LOUD: 'TRUE' }, { batchSize: 2, loud: true }],
  ['show', { PSMR_BATCH_SIZE: '', PSMR_LOUD: '0' }, { batchSize: 5, loud: false }],
  [
    'show --batch-size 3 --loud',
    { PSMR_BATCH_SIZE: '2', PSMR_LOUD: 'false' },
    { batchSize: 3, loud: true },
  ],
])('the environment fills in what the command line leaves out: %s %j', (line, env, options) => {
  expect(JSON.parse(run(line, env).stdout)).toEqual(options);
});

test('asking for the version is no error', () => {
  expect(run('--version')).toMatchObject({ status: 0, stdout: '1.2.3\n' });
});

test('all output arrives, and a stray timer does not hold the program', () => {
  const { status, stdout } = run('flood');
  expect([status, stdout.length]).toEqual([0, 4_000_000]);
});

test('a reader that leaves early causes no complaint', async () => {
  const child = spawn(process.execPath, [program, 'flood']);
  child.stdout.once('data', () => child.stdout.destroy());
  expect(await Promise.all([text(child.stderr), once(child, 'exit')])).toEqual(['', [0, null]]);
});
