import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished } from 'vitest';
import { root } from '../packaging/workspace.js';
import { freePorts, Program, until } from '../src/local/index.js';

export const INSTALL_MS_MAX = 300_000;
export const toolOf = (name) => join(root, 'node_modules/.bin', name);

/** What pnpm and vitest add to the environment would let a user's folder lean on the checkout. */
const INHERITED =
  /^(PSMR_|NODE_PATH$|INIT_CWD$|PNPM_|npm_(?!config_)|npm_config_(local_prefix|user_agent)$)/;
const userEnv = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !INHERITED.test(name))),
  PATH: process.env.PATH.split(delimiter)
    .filter((path) => !path.startsWith(root))
    .join(delimiter),
};

/** Resolves with what the command printed, or rejects with all of it. */
export async function runIn(cwd, command, args, env = {}) {
  const options = { cwd, env: { ...userEnv, ...env }, timeout: INSTALL_MS_MAX };
  try {
    return (await promisify(execFile)(command, args, options)).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}

/** A new folder outside the checkout, in which npm has installed these. It ends with the test. */
export async function folderWith(specs) {
  const folder = await mkdtemp(join(tmpdir(), 'psmr-user-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  await writeFile(join(folder, 'package.json'), '{ "type": "module" }');
  await install(folder, specs);
  return folder;
}

export function install(folder, specs) {
  return runIn(folder, 'npm', ['install', '--prefer-offline', '--no-audit', '--no-fund', ...specs]);
}

const PROCEDURES = `
import { procedure } from '@psmr/sdk';
export const where = procedure({
  keys: (key: string) => ({ read: [key] }),
  run: (tx, key: string) => \`\${key} is in \${tx.getString(key)}\`,
});`;

/** Uses the two programs that are installed in a folder, as a newcomer would. */
export async function expectWorkingPrograms(folder) {
  const bin = (name) => join(folder, 'node_modules/.bin', name);
  const port = await freePorts(6);
  const data = join(folder, 'data');
  const flags = `--base-port ${port - 1} --http-port ${port + 3} --workers 2 --inline off`;
  const args = ['cluster', '--data', data, ...flags.split(' ')];
  const cluster = new Program(bin('psmr-replica'), args, { NODE_PATH: '' });
  onTestFinished(() => cluster.stop('SIGTERM'));
  await until('the cluster is ready', () => cluster.stdout.includes('ready') || !cluster.alive);
  expect(cluster.stdout, cluster.stderr).toBe('ready\n');

  const env = {
    PSMR_CLUSTER: `127.0.0.1:${port}`,
    PSMR_ADMIN_TOKEN: (await readFile(join(data, 'admin-token'), 'utf8')).trim(),
  };
  const client = (...words) => runIn(folder, bin('psmr-client'), words, env);
  const bench = JSON.parse(await client('bench', '--ops', '2000', '--json'));
  expect(bench).toMatchObject({ ops: 2000, errors: 0 });

  await writeFile(join(folder, 'procedures.ts'), PROCEDURES);
  await client('put', 'ann', 'Oslo');
  await client('deploy', 'procedures.ts');
  expect(JSON.parse(await client('call', 'where', '"ann"'))).toBe('ann is in Oslo');

  await until('the workers of a replica have run the bench', async () => {
    const metrics = await (await fetch(`http://127.0.0.1:${port + 3}/metrics`)).text();
    const count = (name) => Number(new RegExp(`^psmr_${name}\\b\\S* (\\S+)`, 'm').exec(metrics)[1]);
    return count('transactions_total') - count('transactions_inlined_total') >= bench.ops;
  });
  expect((await cluster.stop('SIGTERM')).code).toBe(0);
}
