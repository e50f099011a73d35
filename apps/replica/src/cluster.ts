import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { isatty } from 'node:tty';
import { PsmrError } from '@psmr/core';
import {
  type ClusterOptions,
  checkPorts,
  prepare,
  provideAdminToken,
} from './cluster-directory.js';
import { guardOutput, limitExitWait, writeLine } from './output.js';
import { readSecurity } from './security.js';
import { type Settings, toArguments, withConfigFile } from './settings.js';
import { handleSignals } from './signals.js';

interface Child {
  readonly id: number;
  readonly process: ChildProcess;
  /** Resolves with its address when it has a leader, and rejects if it ends first. */
  readonly ready: Promise<string>;
  readonly ended: Promise<unknown>;
  /** Passes its log on from now. Until then it only tells of peers that are still starting. */
  unmute(): void;
}

const HELD_LOG_LENGTH_MAX = 64 * 1024;

/** Runs a cluster of child processes on loopback until it is told to stop or all of them have ended. */
export async function cluster(given: ClusterOptions): Promise<void> {
  let children: Child[] = [];
  guardOutput();
  const signalled = untilStopped(() => {
    note('SIGHUP: each replica rereads its certificates and secrets');
    tell(children, 'reload');
  });
  const options = await withConfigFile(given);
  // A mistake here would otherwise be found by each child, after the directories were made.
  await readSecurity(options);
  const root = resolve(options.data ?? (await mkdtemp(join(tmpdir(), 'psmr-'))));
  try {
    const ids = await prepare(root, options);
    const adminTokenFile = await provideAdminToken(root, options);
    children = ids.map((id) => launch(id, join(root, `${id}`), { ...options, adminTokenFile }));
    const ready = Promise.all(children.map((child) => child.ready));
    const addresses = await Promise.race([ready, signalled.then(() => undefined)]);
    if (!addresses) return;

    checkPorts(root, ids, addresses, options);
    for (const [i, child] of children.entries()) {
      child.unmute();
      const { httpPort, respPort } = portsOf(child.id, options);
      const places = [
        `on ${addresses[i]}`,
        httpPort && `HTTP on port ${httpPort}`,
        respPort && `Redis on port ${respPort}`,
      ].filter(Boolean);
      note(`replica ${child.id} is process ${child.process.pid}, ${places.join(', ')}`);
    }
    note(
      options.data ? `data is in ${root}` : `data is in ${root} until this stops; --data keeps it`,
    );
    if (adminTokenFile) note(`the admin token is in ${adminTokenFile}`);
    console.log('ready');
    await supervise(children, signalled);
  } finally {
    tell(children, 'stop');
    await Promise.all(children.map((child) => child.ended));
    if (!options.data) await rm(root, { recursive: true, force: true });
    limitExitWait();
  }
}

/** SIGHUP asks for a reload, unless it tells that the terminal has gone, and its user with it. */
function untilStopped(reload: () => void): Promise<void> {
  const terminals = [0, 1, 2].filter(isatty);
  return new Promise((stop) => {
    const onHangUp = (): void => (terminals.every(isatty) ? reload() : stop());
    handleSignals({ onStop: () => stop(), onHangUp, note });
  });
}

function tell(children: Child[], message: 'stop' | 'reload'): void {
  for (const child of children) if (child.process.connected) child.process.send(message, () => {});
}

/** The replicas take consecutive ports, from the one given. */
function portsOf(id: number, options: Settings): Pick<Settings, 'httpPort' | 'respPort'> {
  const own = (port: number | undefined): number | undefined => port && port + id - 1;
  return { httpPort: own(options.httpPort), respPort: own(options.respPort) };
}

function launch(id: number, data: string, options: ClusterOptions): Child {
  const settings: Settings = {
    logLevel: 'warn',
    logFormat: process.stderr.isTTY ? 'text' : 'json',
    ...options,
    ...portsOf(id, options),
  };
  const { PSMR_CONFIG: _config, PSMR_LISTEN: _listen, ...env } = process.env;
  const main = new URL('./main.js', import.meta.url);
  const child = fork(main, ['start', '--data', data, ...toArguments(settings)], {
    env,
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  let held: string | undefined = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    if (held === undefined) writeLine(text);
    else held = (held + text).slice(-HELD_LOG_LENGTH_MAX);
  });
  const ended = once(child, 'close');
  const failed = ended.then(() => {
    const lastLine = held?.trim().split('\n').at(-1)?.replace('psmr-replica: ', '');
    throw new PsmrError('START_FAILED', `replica ${id}: ${lastLine || 'it ended at once'}`);
  });
  return {
    id,
    process: child,
    ready: Promise.race([once(child, 'message').then(([address]) => String(address)), failed]),
    ended,
    unmute() {
      held = undefined;
    },
  };
}

/** A replica that ends is reported and left alone: seeing the others carry on is the point. */
async function supervise(children: Child[], signalled: Promise<unknown>): Promise<void> {
  let stopping = false;
  const allEnded = Promise.all(
    children.map(async ({ id, process: child, ended }) => {
      await ended;
      if (!stopping)
        note(`replica ${id} has ended (${child.signalCode ?? `exit ${child.exitCode}`})`);
    }),
  );
  stopping = await Promise.race([signalled.then(() => true), allEnded.then(() => false)]);
  if (!stopping)
    throw new PsmrError('STOPPED', 'every replica has ended; see their messages above');
}

function note(line: string): void {
  writeLine(`${line}\n`);
}
