import { closeSync, openSync, writeFileSync } from 'node:fs';
import { PsmrError } from '@psmr/core';
import { type Command, RequestError } from '@psmr/sdk';
import type { Target } from './driver.js';

const VERSION = 1;
const BUFFERED_LENGTH_MAX = 256 * 1024;

/** Writes a history as JSON Lines. It writes synchronously, so a slow disk slows the run down. */
export class History {
  private readonly path: string;
  private readonly descriptor: number;
  private buffered = '';
  private operations = 0;
  private lastTimeUs = 0;
  private failure: PsmrError | undefined;

  constructor(path: string, seed: number) {
    this.path = path;
    this.descriptor = this.attempt(() => openSync(path, 'w'));
    const originMs = performance.timeOrigin;
    this.append(JSON.stringify({ format: 'psmr-history', version: VERSION, seed, originMs }));
  }

  initial(key: string, value: Uint8Array): void {
    this.append(JSON.stringify({ key, initial: plain(value) }));
  }

  /** Returns a target that notes every command on its way to `target`. */
  watch(target: Target, client: number): Target {
    return { execute: (command) => this.record(target, client, command) };
  }

  close(): void {
    this.append(JSON.stringify({ operations: this.operations }));
    this.flush();
    this.attempt(() => closeSync(this.descriptor));
  }

  private async record(target: Target, client: number, command: Command): Promise<unknown> {
    const request = plain(command.op === 'cost' ? command.command : command) as object;
    const start = this.timeUs();
    let ending: object = {};
    try {
      const result = await target.execute(command);
      ending = { outcome: 'ok', result: plain(result) };
      return result;
    } catch (error) {
      const known = error instanceof RequestError;
      ending = known ? { outcome: error.outcome, error: error.code } : { outcome: 'unknown' };
      throw error;
    } finally {
      this.operations++;
      this.append(JSON.stringify({ client, start, end: this.timeUs(), ...request, ...ending }));
    }
  }

  /** Never the same twice, so that the times keep the order in which things happened here. */
  private timeUs(): number {
    this.lastTimeUs = Math.max(this.lastTimeUs + 1, Math.floor(performance.now() * 1000));
    return this.lastTimeUs;
  }

  private append(line: string): void {
    this.buffered += `${line}\n`;
    if (this.buffered.length > BUFFERED_LENGTH_MAX) this.flush();
  }

  private flush(): void {
    const text = this.buffered;
    this.buffered = '';
    this.attempt(() => writeFileSync(this.descriptor, text));
  }

  /** After one failure nothing more is written, so a file with a hole never gets its last line. */
  private attempt<T>(action: () => T): T {
    try {
      if (!this.failure) return action();
    } catch (error) {
      const cause = `cannot write ${this.path} (${(error as Error).message})`;
      this.failure = new PsmrError('HISTORY_UNWRITABLE', `${cause}; give --history another place`);
    }
    throw this.failure;
  }
}

/** Copies a command or a result into what JSON can hold. Each byte becomes one character. */
function plain(value: unknown): unknown {
  if (value instanceof Uint8Array) {
    return Buffer.from(value.buffer, value.byteOffset, value.length).toString('latin1');
  }
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object') return value ?? null;
  if (Array.isArray(value)) return value.map(plain);
  const copy: Record<string, unknown> = {};
  for (const name in value) copy[name] = plain(value[name as keyof object]);
  return copy;
}
