import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect } from 'vitest';
import { checkHistoryFile } from '../src/history/index.js';
import { CLIENT_BIN, freePorts, Program, REPLICA_BIN, until } from '../src/local/index.js';

export const LIGHT = ['--workers', '1'];

const root = mkdtempSync(join(tmpdir(), 'psmr-operations-'));
const started = [];
let paths = 0;

afterAll(async () => {
  await Promise.all(started.map((program) => program.stop()));
  rmSync(root, { recursive: true, force: true });
});

export const freshPath = () => join(root, `${++paths}`);

export function fileWith(content) {
  const path = freshPath();
  writeFileSync(path, content);
  return path;
}

const runner = (bin) => (args, env?) => {
  started.push(Program.node(bin, args.map(String), env));
  return started.at(-1);
};
export const runReplica = runner(REPLICA_BIN);
export const runClient = runner(CLIENT_BIN);

export const logged = (program, text) =>
  until(`"${text}" is logged`, () => {
    if (program.stderr.includes(text)) return true;
    if (!program.alive) throw new Error(`it ended without "${text}": ${program.stderr}`);
    return false;
  });

export function founding(data, id, addresses, clusterName = 'shop') {
  const peers = addresses.map((address, i) => `${i + 1}=${address}`).join();
  return ['--data', data, '--id', id, '--peers', peers, '--cluster-name', clusterName];
}

export async function freeAddresses(count) {
  const first = await freePorts(count);
  return Array.from({ length: count }, (_, i) => `127.0.0.1:${first + i}`);
}

export async function initialised(id, addresses, clusterName?) {
  const data = freshPath();
  await runReplica(['init', ...founding(data, id, addresses, clusterName)]).output();
  return data;
}

/** Beside any log, the program printed one line, and nothing on stdout. */
export async function expectRefusal(program, pattern, exitCode = 1) {
  const { code, stdout, stderr } = await program.ended;
  const lines = stderr.split('\n').filter((line) => line && !line.startsWith('{"level"'));
  expect({ code, stdout, lines }).toEqual({
    code: exitCode,
    stdout: '',
    lines: [expect.stringMatching(pattern)],
  });
}

/** Runs `work` while counters are read and raised, and checks that no client could tell. */
export async function underLoad(cluster, work) {
  const history = freshPath();
  const flags = '--seconds 300 --warmup 0 --rate 400 --inflight 32 --keys 20 --op incr --reads 0.3';
  const bench = cluster.command('bench', ...flags.split(' '), '--json', '--history', history);
  started.push(bench);
  const client = cluster.client();
  const total = async () => {
    const values = await Promise.all(Array.from({ length: 20 }, (_, i) => client.get(`key:${i}`)));
    return values.reduce((sum, value) => sum + Number(value ?? 0), 0);
  };
  const progress = async () => {
    const before = await total();
    await until('the load goes on', async () => (await total()) > before + 40);
  };
  await progress();
  await work(progress);
  await progress();
  const { stdout } = await bench.stop('SIGINT');
  const { ops, errors, errorsByCode } = JSON.parse(stdout);
  expect({ errors, errorsByCode }).toEqual({ errors: 0, errorsByCode: {} });
  // The history ends with many operations on each counter, so a lost write would show in it.
  const report = await checkHistoryFile(history);
  expect(report.verdict, report.explanation).toBe('linearizable');
  expect(report.operations).toBeGreaterThanOrEqual(ops);
  await expectOneDigest(cluster);
}

export async function expectOneDigest(cluster) {
  const replicas = await cluster.settled();
  expect(new Set(replicas.map(({ digest }) => digest)).size).toBe(1);
  return replicas[0].digest;
}
