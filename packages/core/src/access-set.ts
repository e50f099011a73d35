import { hashBytes, type Memory, memoryOf } from './bytes.js';
import { InputError } from './errors.js';
import { limits } from './limits.js';

/**
 * What one command touches. Keys are held as 32-bit hashes: two keys that collide are treated as
 * one, which costs parallelism and never correctness. A key may appear more than once.
 */
export class AccessSet {
  readonly hashes = new Int32Array(limits.keysPerCommandMax);
  /** 1 where the key at the same position is written, 0 where it is only read. */
  readonly writes = new Uint8Array(limits.keysPerCommandMax);
  count = 0;
  /** The command conflicts with every other. Set by `readAll` and `writeAll`. */
  barrier = false;
  /** Running the command costs about as little as handing it to another thread. */
  cheap = false;
  /** Nothing declared so far is a write. */
  readOnly = true;

  clear(): void {
    this.count = 0;
    this.barrier = false;
    this.cheap = false;
    this.readOnly = true;
  }

  readAll(): void {
    this.barrier = true;
  }

  writeAll(): void {
    this.barrier = true;
    this.readOnly = false;
  }

  read(key: Uint8Array | string): void {
    this.addKey(key, false);
  }

  write(key: Uint8Array | string): void {
    this.addKey(key, true);
  }

  /** Adds the key at `memory[start..end)` without making an object. */
  addRange(memory: Memory, start: number, end: number, write: boolean): void {
    this.addHash(hashBytes(memory.view, start, end), write);
  }

  addHash(hash: number, write: boolean): void {
    if (this.count === limits.keysPerCommandMax) {
      throw new InputError(
        'TOO_LARGE',
        `a command may name at most ${limits.keysPerCommandMax} keys; split it`,
      );
    }
    this.hashes[this.count] = hash;
    this.writes[this.count++] = write ? 1 : 0;
    if (write) this.readOnly = false;
  }

  private addKey(key: Uint8Array | string, write: boolean): void {
    const bytes = typeof key === 'string' ? Buffer.from(key) : key;
    this.addRange(memoryOf(bytes), 0, bytes.length, write);
  }
}
