import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { currentBuild } from './builds.js';

const OUTPUT_LENGTH_MAX = 4 * 1024 * 1024;

export const REPLICA_BIN = currentBuild.replicaBin;
export const CLIENT_BIN = currentBuild.clientBin;

export interface Ending {
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

const running = new Set<ChildProcess>();
const scratch: string[] = [];
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  for (const path of scratch) rmSync(path, { recursive: true, force: true, maxRetries: 5 });
});

/** A new temporary directory, which is removed at exit if it is still there. */
export async function scratchDirectory(): Promise<string> {
  const path = await mkdtemp(join(tmpdir(), 'psmr-lab-'));
  scratch.push(path);
  return path;
}

/** A child process that does not outlive this one, and the tail of what it has printed. */
export class Program {
  readonly process: ChildProcess;
  readonly ended: Promise<Ending>;
  stdout = '';
  stderr = '';

  constructor(command: string, args: readonly string[], env: NodeJS.ProcessEnv = {}) {
    // A developer's own PSMR_ settings must not steer a test cluster, or aim it at a real one.
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PSMR_'));
    const child = spawn(command, args, { env: { ...Object.fromEntries(inherited), ...env } });
    this.process = child;
    running.add(child);
    for (const name of ['stdout', 'stderr'] as const) {
      child[name].setEncoding('utf8').on('data', (text: string) => {
        this[name] = (this[name] + text).slice(-OUTPUT_LENGTH_MAX);
      });
    }
    child.on('error', (error) => {
      this.stderr += error.message;
    });
    this.ended = new Promise((resolve) => {
      child.on('close', (code) => {
        running.delete(child);
        resolve({ code, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  static node(script: string, args: readonly string[], env?: NodeJS.ProcessEnv): Program {
    return new Program(process.execPath, [script, ...args], env);
  }

  get alive(): boolean {
    return running.has(this.process);
  }

  stop(signal: NodeJS.Signals = 'SIGKILL'): Promise<Ending> {
    this.process.kill(signal);
    return this.ended;
  }

  /** Resolves with its output, or rejects with its complaint. */
  async output(): Promise<string> {
    const { code, stdout, stderr } = await this.ended;
    if (code !== 0) throw new Error(stderr.trim().split('\n').at(-1) || `it exited with ${code}`);
    return stdout;
  }

  /** User and system time. NaN where there is no /proc. */
  cpuMs(of: 'all threads' | 'main thread' = 'all threads'): number {
    const file = of === 'all threads' ? 'stat' : `task/${this.process.pid}/stat`;
    const fields = this.proc(file).split(') ').at(-1)?.split(' ') ?? [];
    return (Number(fields[11]) + Number(fields[12])) * 10;
  }

  /** Resident memory, now or at its peak. NaN where there is no /proc. */
  memoryBytes(when: 'now' | 'peak' = 'now'): number {
    const field = when === 'now' ? /VmRSS:\s*(\d+)/ : /VmHWM:\s*(\d+)/;
    return Number(field.exec(this.proc('status'))?.[1]) * 1024;
  }

  private proc(file: string): string {
    try {
      return readFileSync(`/proc/${this.process.pid}/${file}`, 'utf8');
    } catch {
      return '';
    }
  }
}

/**
 * The first of `count` free ports in a row. They lie below the range that the system gives to
 * outgoing connections, so one stays free while its replica restarts.
 */
export async function freePorts(count = 1): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const first = 10_000 + Math.floor(Math.random() * 20_000);
    const ports = Array.from({ length: count }, (_, i) => first + i);
    if ((await Promise.all(ports.map(isFree))).every(Boolean)) return first;
  }
  throw new Error('found no free ports on loopback');
}

async function isFree(port: number): Promise<boolean> {
  const server = createServer().listen(port, '127.0.0.1');
  try {
    await once(server, 'listening');
    await once(server.close(), 'close');
    return true;
  } catch {
    return false;
  }
}

/** Asks again and again until the answer is truthy. */
export async function until<Value>(
  what: string,
  ask: () => Value | Promise<Value>,
  limitMs = 40_000,
): Promise<Exclude<NonNullable<Value>, false>> {
  for (const deadlineMs = performance.now() + limitMs; performance.now() < deadlineMs; ) {
    const value = await ask();
    if (value) return value as Exclude<NonNullable<Value>, false>;
    await sleep(25);
  }
  throw new Error(`gave up after ${limitMs / 1000} s of waiting until ${what}`);
}
