import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { Client } from '@psmr/sdk';
import { afterAll, expect, test } from 'vitest';
import { resultOf, startCluster } from './harness.js';

const TOKEN = 'an-admin-token-for-tests';
const respPort = randomInt(30_000, 32_000);
const cluster = await startCluster(`--workers 2 --resp-port ${respPort}`, {
  PSMR_ADMIN_TOKEN: TOKEN,
});
const client = new Client({ cluster: cluster.address, token: TOKEN });

afterAll(async () => {
  client.destroy();
  await cluster.stop();
});

const linesOf = (child) => createInterface(child.stdout)[Symbol.asyncIterator]();
const textOf = ({ changes }) =>
  changes
    .map(({ key, value }) => `${key}=${value ?? '-'}`)
    .sort()
    .join(' ');

test('watch prints the state and then each change, as text or as JSON', async () => {
  await client.put('w/1', 'one');
  const { revision } = await client.entry('w/1');
  const children = [
    cluster.start('watch w/ --initial'),
    cluster.start(`watch --key w/2 --json --after ${revision}`),
  ];
  const [text, json] = children.map(linesOf);
  expect((await text.next()).value).toMatch(/^\d+\tput\tw\/1\tone$/);
  await client.put('w/2', 'a\nb');
  const second = (await client.entry('w/2')).revision;
  await client.del('w/2');
  expect((await text.next()).value).toBe(`${second}\tput\tw/2\ta\\nb`);
  expect((await text.next()).value).toMatch(/^\d+\tdel\tw\/2$/);
  expect(JSON.parse((await json.next()).value)).toEqual({
    revision: `${second}`,
    changes: [{ key: 'w/2', value: 'a\nb' }],
  });
  expect(JSON.parse((await json.next()).value).changes).toEqual([{ key: 'w/2', value: null }]);
  for (const child of children) child.kill();
  expect(await cluster.run('watch --after 99999999999999')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('has not reached'),
  });
  for (const line of ['watch a --key b', 'watch --after x', 'watch --initial --after 1']) {
    expect((await cluster.run(line)).code).toBe(2);
  }
});

test('events of procedures, Redis commands and a flush come in the order of the log', async () => {
  const run = `(tx, { key, turns }) => { let n = 0; for (let i = 0; i < turns; i++) n += i; tx.put(key, 'called'); }`;
  await client.deploy({
    bundle: `${BUNDLE_HEADER}\nexports.mark = { keys: ({ key }) => ({ write: [key] }), run: ${run} };`,
  });
  await client.call('mark', { key: 'warm', turns: 0 });
  const watch = client.watch({ prefix: 'e/' });
  const keys = Array.from({ length: 200 }, (_, i) => `e/${i}`);
  await Promise.all(
    keys.map((key, i) =>
      i % 3 ? client.call('mark', { key, turns: i % 7 ? 0 : 1e6 }) : client.put(key, 'called'),
    ),
  );
  const redis = connect(respPort, '127.0.0.1');
  redis.end(
    'APPEND e/0 !\r\nRENAME e/1 e/x\r\nMULTI\r\nDEL e/x\r\nINCR e/1\r\nEXEC\r\nFLUSHALL\r\n',
  );
  const flushed = textOf({ changes: keys.map((key) => ({ key })) });
  for (const expected of [
    ...keys.map((key) => `${key}=called`),
    'e/0=called!',
    'e/1=- e/x=called',
    'e/1=1 e/x=-',
    flushed,
  ]) {
    expect(textOf((await watch.next()).value)).toBe(expected);
  }
  watch.close();
  redis.destroy();
});

test('an event may be larger than a frame, and one past the limit is an error', async () => {
  const keys = [0, 1, 2, 3, 4].map((i) => `big/${i}`);
  for (const key of keys) await client.put(key, Buffer.alloc(4_000_000));
  const [watch, other] = [client.watch({ prefix: 'big/' }), client.watch({ key: 'small' })];
  const redis = connect(respPort, '127.0.0.1').resume();
  const stretch = (some) =>
    redis.write(`MULTI\r\n${some.map((key) => `APPEND ${key} x\r\n`).join('')}EXEC\r\n`);
  await client.put('big/start', '');
  await watch.next();
  stretch(keys.slice(0, 3));
  expect((await watch.next()).value.changes.map(({ value }) => value.length)).toEqual([
    4_000_001, 4_000_001, 4_000_001,
  ]);
  stretch(keys);
  await expect(watch.next()).rejects.toMatchObject({ code: 'COMPACTED' });
  await client.put('small', 'seen');
  expect(textOf((await other.next()).value)).toBe('small=seen');
  other.close();
  redis.destroy();
});

/** The harness splits at spaces, and a shell takes a tab for one. */
const underLock = (flags, script) =>
  cluster.start(`lock ${flags} -- sh -c ${script.replaceAll(' ', '\t')}`);

test('lock gives its command the token, and passes on its exit code', async () => {
  const { code, stdout } = await resultOf(
    underLock('a', 'echo $PSMR_LOCK_TOKEN $PSMR_LOCK_KEY; exit 7'),
  );
  expect([code, stdout]).toEqual([7, expect.stringMatching(/^(\d+) psmr\/locks\/a\/0*\1\n$/)]);
  expect(await cluster.run('lock a -- no-such-command')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cannot run'),
  });
  expect((await cluster.run('lock a')).code).toBe(2);
  expect(await client.holder('a')).toBeUndefined();
});

test('lock waits its turn, and passes on a signal', async () => {
  const holder = underLock('b --value me', 'trap "exit 3" TERM; echo up; sleep 30 & wait');
  await linesOf(holder).next();
  expect(`${(await client.holder('b')).value}`).toBe('me');
  expect(await cluster.run('lock b --wait 100ms -- true')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('was not free'),
  });
  const waiter = resultOf(underLock('b', 'echo mine'));
  holder.kill('SIGTERM');
  expect(await once(holder, 'exit')).toEqual([3, null]);
  expect(await waiter).toMatchObject({ code: 0, stdout: 'mine\n' });
});

test('lock ends a command that has lost the lock, even one that ignores the request', async () => {
  const holder = underLock('c --ttl 2s', 'trap "" TERM; echo $PSMR_LOCK_KEY; sleep 300');
  const [key] = await once(holder.stdout, 'data');
  const ended = resultOf(holder);
  await client.del(`${key}`.trim());
  expect(await ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the lock c was lost'),
  });
});
