import { AccessSet, Reader, Writer } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import { BUNDLE_HEADER, readResult, writeCommand } from '@psmr/kvstore/commands';

export const MiB = 2 ** 20;

export function encode(command) {
  const writer = new Writer();
  writeCommand(writer, command);
  return writer.written();
}

/** Strings become `bin`, and a `Reader` is a value that is encoded already. */
export function pack(value, out = new Writer()) {
  if (value instanceof Reader) out.raw(value.rest());
  else if (typeof value === 'number') out.uint(value);
  else if (typeof value === 'boolean') out.boolean(value);
  else if (!Array.isArray(value)) out.bin(value);
  else {
    out.arrayHeader(value.length);
    for (const item of value) pack(item, out);
  }
  return out.written();
}

/** Drives a store as a replica would: check, admit, execute. */
export class Driver {
  timeMs = 1_700_000_000_000;
  slot = 0;
  access = new AccessSet();
  reply = new Writer();
  stateBytesMax = Infinity;

  constructor(options = {}) {
    this.store = new KvStore({ capacityBytes: 256 * MiB, ...options });
  }

  run(command) {
    return readResult(command, new Reader(this.runBytes(encode(command))));
  }

  runBytes(bytes) {
    this.access.clear();
    this.store.access(new Reader(bytes), this.access);
    return this.execute(this.admit(bytes));
  }

  /** The command that a leader would log. */
  admit(bytes, admin = true) {
    return (
      this.store.admit(new Reader(bytes), { admin, stateBytesMax: this.stateBytesMax }) ?? bytes
    );
  }

  execute(bytes) {
    this.reply.reset();
    const position = { timeMs: this.timeMs, slot: ++this.slot, offset: this.slot % 7 };
    this.store.execute(new Reader(bytes), this.reply, position);
    return this.reply.written();
  }

  put(key, value, ttlMs?) {
    return this.run({ op: 'put', key, value, ttlMs });
  }

  get(key) {
    return this.run({ op: 'get', key })?.toString();
  }

  del(key) {
    return this.run({ op: 'del', key });
  }

  deploy(source) {
    return this.run({ op: 'deploy', bundle: `${BUNDLE_HEADER}\n${source}` });
  }

  /** As the first release logged it, with no fuel. */
  deployUnmetered(source) {
    this.execute(encode({ op: 'deploy', bundle: `${BUNDLE_HEADER}\n${source}` }));
  }

  /** Returns how many keys were removed. */
  reclaim() {
    return new Reader(this.runBytes(this.store.upkeep.command)).uint();
  }

  /** Every live key and its value, as text. */
  contents(prefix = '') {
    const contents = new Map();
    let cursor = 0;
    do {
      const page = this.run({ op: 'scan', prefix, cursor });
      for (const { key, value } of page.entries) contents.set(String(key), String(value));
      cursor = page.cursor;
    } while (cursor !== 0);
    return contents;
  }

  /** A new store restored from `chunks`, at this one's place in the log. */
  async copy(chunks = drain(this.store.snapshot()), options = {}) {
    const copy = new Driver(options);
    await copy.store.restore(stream(chunks));
    copy.timeMs = this.timeMs;
    copy.slot = this.slot;
    return copy;
  }
}

export function drain(snapshot) {
  return Array.from({ [Symbol.iterator]: () => snapshot }, (chunk) => Buffer.from(chunk));
}

export async function* stream(chunks) {
  yield* chunks;
}

/** The code of the error that `action` throws. */
export function codeOf(action) {
  try {
    action();
  } catch (error) {
    if (error.code === undefined) throw error;
    return error.code;
  }
  return 'no error';
}

/** Gives seeded whole numbers below a bound. */
export function randomOf(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
}
