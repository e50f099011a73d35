import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { promisify } from 'node:util';
import { afterAll, expect, test } from 'vitest';
import { encode, HOST, Peer, startCluster, until } from './harness.js';

const cluster = await startCluster();
const { port } = await cluster.serve();
const peer = new Peer(port);

afterAll(() => cluster.stop());

async function run(program, line, input = '') {
  const running = promisify(execFile)(program, ['-h', HOST, '-p', `${port}`, ...line.split(' ')], {
    timeout: 30_000,
  });
  running.child.stdin.on('error', () => {}).end(input);
  const { stdout, stderr } = await running;
  expect(stderr).toBe('');
  return stdout;
}

test('redis-cli runs commands in both protocols, and scans', async () => {
  expect(await run('redis-cli', 'SET greeting hello')).toBe('OK\n');
  expect(await run('redis-cli', '-3 GET greeting')).toBe('hello\n');
  expect(await run('redis-cli', '-3 INFO server')).toMatch(/^# Server\r\nredis_version/);
  expect(await run('redis-cli', '--scan --pattern gr*')).toBe('greeting\n');
});

test('redis-cli --pipe loads many commands', async () => {
  const output = await run('redis-cli', '--pipe', encode(['INCR', 'piped']).repeat(20_000));
  expect(output).toContain('errors: 0, replies: 20000');
  expect(await peer.send('GET piped')).toBe('$20000');
});

test('redis-cli works at a terminal', async () => {
  const env = { ...process.env, TERM: 'xterm', REDISCLI_HISTFILE: '/dev/null' };
  const command = `stty cols 80; redis-cli -h ${HOST} -p ${port}`;
  const terminal = spawn('script', ['-qec', command, '/dev/null'], { env, timeout: 30_000 });
  let screen = '';
  terminal.stdout.on('data', (chunk) => {
    screen += chunk;
  });
  const type = async (line, shown) => {
    await until(() => screen.includes(`${port}> `));
    screen = '';
    terminal.stdin.write(`${line}\r`);
    await until(() => screen.includes(shown));
    screen = screen.slice(screen.indexOf(shown));
  };
  await type('incrby typed 41', '(integer) 41');
  await type('hget a b', "(error) ERR unknown command 'hget'");
  await type('quit', '');
  expect(await once(terminal, 'exit')).toEqual([0, null]);
});

test('redis-benchmark runs without a warning, and each of its writes counts once', async () => {
  const output = await run('redis-benchmark', '-t ping,set,get,incr,mset -n 400 -c 10 --csv');
  expect(output.trim().split('\n')).toHaveLength(7);
  expect(await peer.send('GET counter:__rand_int__')).toBe('$400');
  expect(await run('redis-benchmark', '-t set -d 100 -r 1000 -n 2048 -c 4 -P 64 --csv')).toContain(
    '"SET"',
  );
});
