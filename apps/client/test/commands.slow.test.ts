import { once } from 'node:events';
import { createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { resultOf, startCluster } from './harness.js';

let cluster = null;
beforeAll(async () => {
  cluster = await startCluster('--size 3 --workers 1', {
    PSMR_TOKEN: 'client-token',
    PSMR_PEER_SECRET: 'peer-secret',
  });
});
afterAll(() => cluster?.stop());

const printed = (stdout) => ({ code: 0, stdout, stderr: '' });
const refused = (code, cause) => ({
  code,
  stdout: '',
  stderr: expect.stringMatching(new RegExp(`^psmr-client: [^\\n]*${cause}[^\\n]*\\n$`)),
});

describe.concurrent('psmr-client', () => {
  test('a value reaches a pipe byte for byte, and a listing escaped', async () => {
    const input = Buffer.from('\xff\0\x1b\r\n', 'latin1');
    expect(await cluster.run('put raw:1 --file -', { input })).toEqual(printed(''));
    expect(await cluster.run('get raw:1')).toEqual(printed(input.toString('latin1')));
    expect(await cluster.run('scan raw:')).toEqual(printed('raw:1\t\\xff\\x00\\x1b\\r\\n\n'));
    expect(await cluster.run('del raw:1')).toEqual(printed('1\n'));
    expect(await cluster.run('get raw:1')).toEqual(refused(1, 'no key "raw:1"'));
  });

  test('ls lists in order, ttl tells the time left, and del takes a prefix', async () => {
    const puts = ['ls/b', 'ls/a', 'ls/c', 'ls0'].map((key) => ({
      op: 'put',
      key,
      value: 'v',
      ttlMs: key === 'ls0' ? 3_600_000 : undefined,
    }));
    const input = JSON.stringify({ commands: [...puts, { op: 'range', prefix: 'ls/', limit: 1 }] });
    const [{ revision }] = JSON.parse((await cluster.run('txn -', { input })).stdout).results[4]
      .entries;
    expect(revision).toMatch(/^\d+$/);
    expect(await cluster.run('ls ls/')).toEqual(printed('ls/a\nls/b\nls/c\n'));
    expect(await cluster.run('ls --from ls/ --to ls/c --reverse --limit 1 --values')).toEqual(
      printed('ls/b\tv\n'),
    );
    expect(await cluster.run('ls ls/a --json')).toEqual(
      printed(`{"key":"ls/a","revision":"${revision}"}\n`),
    );
    expect(Number((await cluster.run('ttl ls0')).stdout)).toBeGreaterThan(3_000_000);
    expect(await cluster.run('ttl ls/a')).toEqual(printed('never\n'));
    const guarded = JSON.stringify({
      conditions: [{ key: 'ls/a', revision }],
      commands: [{ op: 'del', key: 'ls/a' }],
    });
    expect((await cluster.run('txn -', { input: guarded })).code).toBe(0);
    expect(await cluster.run('del --prefix ls/')).toEqual(printed('2\n'));
    expect(await cluster.run('ttl ls/a')).toEqual(refused(1, 'no key "ls/a"'));
  });

  test.each([
    ['ls a --from b', 'either a prefix'],
    ['ls --from b --to a', 'swap them'],
    ['del --prefix=', 'add --all'],
    ['del a --prefix a', 'either del KEY'],
  ])('%s is wrong usage', async (line, cause) => {
    expect(await cluster.run(line)).toEqual(refused(2, cause));
  });

  test('cas changes a key only from the value given', async () => {
    expect(await cluster.run('cas --absent lock -')).toEqual(printed(''));
    expect(await cluster.run('cas lock other new')).toEqual(refused(1, 'does not hold "other"'));
    expect(await cluster.run('cas lock - new')).toEqual(printed(''));
  });

  test('a key with a ttl goes away', async () => {
    expect(await cluster.run('put brief - --ttl 1ms')).toEqual(printed(''));
    await expect
      .poll(async () => (await cluster.run('get brief')).code, { timeout: 20_000 })
      .toBe(1);
  });

  test('counters keep all 64 bits, through incr and txn', async () => {
    expect(await cluster.run('incr big -9007199254740993')).toEqual(printed('-9007199254740993\n'));
    const input = `{"conditions": [{"key": "big", "atMost": -9007199254740993}],
      "commands": [{"op": "incr", "key": "big", "by": 18014398509481988}],
      "otherwise": [{"op": "get", "key": {"base64": "Ymln"}}]}`;
    expect(await cluster.run('txn -', { input })).toEqual(
      printed('{"succeeded":true,"results":[9007199254740995]}\n'),
    );
    expect(await cluster.run('txn -', { input })).toEqual({
      ...refused(1, 'a condition did not hold'),
      stdout: '{"succeeded":false,"results":["9007199254740995"]}\n',
    });
  });

  test('a mistyped condition is refused, not dropped', async () => {
    const input = '{"condition": [], "commands": []}';
    expect(await cluster.run('txn -', { input })).toEqual(refused(1, 'did you mean "conditions"'));
  });

  test('wrong usage exits 2', async () => {
    expect(await cluster.run('put key')).toEqual(refused(2, 'VALUE or --file'));
    expect(await cluster.run('incr key 1.5')).toEqual(refused(2, 'whole number'));
  });

  test('a refusal that every operation would meet ends a bench with one line', async () => {
    expect(await cluster.run('bench --sleep-us 5')).toEqual(refused(1, '--bench-commands'));
    expect(await cluster.run('bench', { env: { PSMR_TOKEN: 'wrong' } })).toEqual(
      refused(1, 'token'),
    );
    const rude = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    await once(rude, 'listening');
    const address = `127.0.0.1:${rude.address().port}`;
    const result = await cluster.run(`bench --timeout 100ms --cluster ${address}`);
    rude.close();
    expect(result).toEqual(refused(1, address));
  });
});

test('status shows what the admin commands did', async () => {
  const admin = (line) => cluster.run(`${line} --admin-token-file ${cluster.adminTokenFile}`);
  expect(await cluster.run('leader 2')).toEqual(refused(1, 'admin token'));
  expect(await admin('leader 2')).toEqual(printed('replica 2 leads\n'));
  const silent = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await once(silent, 'listening');
  expect((await admin(`member add 4 127.0.0.1:${silent.address().port}`)).code).toBe(0);
  const { replicas } = JSON.parse((await cluster.run('status --json')).stdout);
  expect(replicas.map(({ role }) => role)).toEqual([
    'follower',
    'leader',
    'follower',
    'unreachable',
  ]);
  expect(await admin('member remove 4')).toEqual(printed('removed replica 4\n'));
  silent.close();

  const watcher = cluster.start('status --watch');
  await once(watcher.stdout, 'readable');
  const result = resultOf(watcher);
  watcher.kill('SIGINT');
  expect(await result).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/ID +ADDRESS.*\n1 .*\n2 .* leader .*\n3 .*\n(\n|$)/),
  });
});
