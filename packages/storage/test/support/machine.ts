import { setImmediate as turn } from 'node:timers/promises';
import { initDirectory, inspectDirectory, openStorage, repairDirectory } from '../../src/index.js';
import { MemoryDisk } from '../../src/memory-disk/index.js';

export const PATH = '/srv/data';

export const identity = {
  id: 2,
  clusterName: 'shop',
  membership: {
    version: 0,
    members: [{ id: 2, address: '127.0.0.1:7402', voter: true }],
    removed: [],
  },
};

export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

export const bytes = (text) => new TextEncoder().encode(text);
export const text = (value) => Buffer.from(value).toString();
export const texts = (state) => state.entries.map(({ value }) => text(value));

export function accept(firstSlot, values, ballot = 1, commitIndex = 0) {
  const encoded = values.map((value) => (typeof value === 'string' ? bytes(value) : value));
  return { acceptances: [{ ballot, firstSlot, values: encoded }], commitIndex };
}

export function promise(promised, repairing = false) {
  return { standing: { promised, repairing }, acceptances: [], commitIndex: 0 };
}

export async function takeSnapshot(storage, slot, chunks = [`state at ${slot}`]) {
  const writer = await storage.createSnapshot(slot);
  for (const chunk of chunks) await writer.write(typeof chunk === 'string' ? bytes(chunk) : chunk);
  await writer.commit();
}

export async function readChunks(reader) {
  const chunks = [];
  for (let chunk = await reader.read(); chunk; chunk = await reader.read()) chunks.push(chunk);
  await reader.close();
  return chunks;
}

export async function snapshotTexts(storage) {
  const reader = await storage.openSnapshot();
  return reader && (await readChunks(reader)).map(text);
}

/** A disk and a clock that moves only inside `run`. With `latency`, the disk needs that clock. */
export class Machine {
  nowMs = 0;
  timers = [];

  constructor({ seed = 1, latency = false, segmentBytes = 1024 } = {}) {
    this.random = seeded(seed);
    this.segmentBytes = segmentBytes;
    this.runtime = {
      wallMs: () => this.nowMs,
      monotonicMs: () => this.nowMs,
      random: this.random,
      defer: (callback) => this.runtime.after(0, callback),
      after: (delayMs, callback) => {
        const timer = { atMs: this.nowMs + delayMs, callback };
        this.timers.push(timer);
        return () => {
          this.timers = this.timers.filter((other) => other !== timer);
        };
      },
    };
    this.disk = new MemoryDisk(latency ? { runtime: this.runtime } : { seed });
  }

  /** Runs until the work settles, or until nothing is left to happen, as after a crash. */
  async run(work = new Promise(() => {})) {
    let settled = false;
    const settle = () => {
      settled = true;
    };
    work.then(settle, settle);
    for (await turn(); !settled; await turn()) {
      const timer = this.timers.sort((a, b) => a.atMs - b.atMs).shift();
      if (!timer) return undefined;
      this.nowMs = timer.atMs;
      timer.callback();
    }
    return work;
  }

  sleep(delayMs) {
    return this.run(new Promise((resolve) => this.runtime.after(delayMs, resolve)));
  }

  /** Another program takes all the free space but `freeBytes`. */
  fillDisk(freeBytes = 0) {
    this.disk.setCapacity(this.disk.usedBytes + freeBytes);
  }

  freeDisk() {
    this.disk.setCapacity(Number.POSITIVE_INFINITY);
  }

  /** Calls `fault` at the given operation, counted from 0. The result tells whether it has come. */
  atStep(step, fault) {
    let left = step;
    this.disk.watch((operation, path) => {
      if (left-- === 0) fault(operation, path);
    });
    return () => {
      this.disk.watch(undefined);
      return left < 0;
    };
  }

  init(options = {}) {
    return initDirectory(PATH, identity, { disk: this.disk, incarnation: 'first', ...options });
  }

  open(options = {}) {
    const { disk, runtime, segmentBytes } = this;
    return openStorage(PATH, { disk, runtime, segmentBytes, ...options });
  }

  async start(options = {}) {
    await this.init();
    return this.open(options);
  }

  inspect() {
    return inspectDirectory(PATH, { disk: this.disk });
  }

  repair() {
    return repairDirectory(PATH, { disk: this.disk });
  }

  async recover() {
    const storage = await this.open();
    const state = { ...storage.recover(), snapshot: await snapshotTexts(storage) };
    await storage.close();
    return state;
  }

  files(prefix = '') {
    return this.disk.files(PATH).filter((path) => path.startsWith(`${PATH}/${prefix}`));
  }

  edit(path, change) {
    const content = this.disk.readFile(path);
    this.disk.writeFile(path, change(content) ?? content);
  }

  /** Another machine whose disk durably holds what this one's cache shows. */
  copy(options = {}) {
    const copy = new Machine({ segmentBytes: this.segmentBytes, ...options });
    for (const path of this.disk.files()) copy.disk.writeFile(path, this.disk.readFile(path));
    return copy;
  }
}

/** Lists the disk's operations from now on, each with the kind of file, such as `sync log`. */
export function record(machine) {
  const seen = [];
  machine.disk.watch((operation, path) => seen.push(`${operation} ${path.split(/[/-]/)[3]}`));
  return seen;
}

/** A machine whose closed storage holds that many slots, a few to a segment. */
export async function withLog(slots, options = {}) {
  const machine = new Machine();
  await machine.init(options);
  const storage = await machine.open();
  for (let slot = 1; slot <= slots; slot++) {
    await storage.append(accept(slot, ['v'.repeat(400)]));
    await machine.run();
  }
  await storage.close();
  return machine;
}
