import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const inherited = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !name.startsWith('PSMR_')),
);

function launch(args, env) {
  return spawn(process.execPath, [pathOf('../bin/psmr-client.js'), ...args], {
    env: { ...inherited, ...env },
  });
}

export async function resultOf(child) {
  const [stdout, stderr, [code]] = await Promise.all([
    text(child.stdout.setEncoding('latin1')),
    text(child.stderr),
    once(child, 'exit'),
  ]);
  return { code, stdout, stderr };
}

/** Starts a local cluster. `run` gives psmr-client a command line that is split at spaces. */
export async function startCluster(options, env = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'psmr-client-'));
  for (let attempt = 0; ; attempt++) {
    const port = randomInt(20_000, 30_000);
    const data = join(folder, `${attempt}`);
    const args = ['cluster', '--data', data, '--base-port', `${port}`, ...options.split(' ')];
    const child = spawn(process.execPath, [pathOf('../../replica/bin/psmr-replica.js'), ...args], {
      env: { ...inherited, ...env },
    });
    const ended = text(child.stderr);
    const failure = await Promise.race([once(child.stdout, 'data').then(() => undefined), ended]);
    if (failure?.includes('in use') && attempt < 5) continue;
    if (failure !== undefined) {
      rmSync(folder, { recursive: true });
      throw new Error(failure);
    }
    const address = `127.0.0.1:${port + 1}`;
    const start = (line, more = {}) =>
      launch(['--cluster', address, ...line.split(' ')], { ...env, ...more });
    return {
      address,
      folder,
      adminTokenFile: join(data, 'admin-token'),
      start,
      run(line, { input = '', env: more = {} } = {}) {
        const client = start(line, more);
        client.stdin.on('error', () => {}).end(input);
        return resultOf(client);
      },
      async stop() {
        child.kill();
        await ended;
        rmSync(folder, { recursive: true });
      },
    };
  }
}
