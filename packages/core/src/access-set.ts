import { hashBytes, type Memory, memoryOf } from './bytes.js';
import { InputError } from './errors.js';
import { Heads } from './heads.js';
import { limits } from './limits.js';

/**
 * What one command touches: keys, and prefixes, each of which stands for all keys that begin with it.
 * Keys are held as 32-bit hashes: two keys that collide are treated as one, which costs parallelism
 * and never correctness. A key may appear more than once.
 */
export class AccessSet {
  readonly hashes = new Int32Array(limits.keysPerCommandMax);
  /** 1 where the key at the same position is written, 0 where it is only read. */
  readonly writes = new Uint8Array(limits.keysPerCommandMax);
  /** The number of keys. */
  count = 0;
  /** The command conflicts with every other. Set by `readAll` and `writeAll`. */
  barrier = false;
  /** Running the command costs about as little as handing it to another thread. */
  cheap = false;
  /** Nothing declared so far is a write. */
  readOnly = true;
  /** @internal */
  readonly keyHeads = new Heads();
  /** @internal */
  readonly prefixHeads = new Heads();

  get prefixCount(): number {
    return this.prefixHeads.count;
  }

  clear(): void {
    this.count = 0;
    this.keyHeads.count = 0;
    this.prefixHeads.count = 0;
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
    const memory = memoryFor(key);
    this.addRange(memory, 0, memory.bytes.length, false);
  }

  write(key: Uint8Array | string): void {
    const memory = memoryFor(key);
    this.addRange(memory, 0, memory.bytes.length, true);
  }

  readPrefix(prefix: Uint8Array | string): void {
    const memory = memoryFor(prefix);
    this.addPrefix(memory, 0, memory.bytes.length, false);
  }

  writePrefix(prefix: Uint8Array | string): void {
    const memory = memoryFor(prefix);
    this.addPrefix(memory, 0, memory.bytes.length, true);
  }

  /** Adds the key at `memory[start..end)` without making an object. */
  addRange(memory: Memory, start: number, end: number, write: boolean): void {
    this.addHash(hashBytes(memory.view, start, end), write);
    this.keyHeads.add(memory.view, start, end, write);
  }

  /** Adds the prefix at `memory[start..end)`. Only its first 64 bytes count, so it may claim more. */
  addPrefix(memory: Memory, start: number, end: number, write: boolean): void {
    this.makeRoomFor(write);
    this.prefixHeads.add(memory.view, start, end, write);
  }

  /** Nobody can tell which prefixes hold such a key, so the command runs alone while any are in use. */
  addHash(hash: number, write: boolean): void {
    this.makeRoomFor(write);
    this.hashes[this.count] = hash;
    this.writes[this.count++] = write ? 1 : 0;
  }

  private makeRoomFor(write: boolean): void {
    if (this.count + this.prefixHeads.count === limits.keysPerCommandMax) {
      throw new InputError(
        'TOO_LARGE',
        `a command may name at most ${limits.keysPerCommandMax} keys; split it`,
      );
    }
    if (write) this.readOnly = false;
  }
}

function memoryFor(key: Uint8Array | string): Memory {
  return memoryOf(typeof key === 'string' ? Buffer.from(key) : key);
}
