import { expect } from 'vitest';
import { bytes, snapshotTexts, takeSnapshot, text } from './machine.js';

/** Drives a storage as an acceptor would, and knows every state that a crash may leave. */
export class History {
  states = [{ promised: 0, log: [], commitIndex: 0 }];
  /** The index of the last state that was acknowledged. */
  acknowledged = 0;
  /** The last snapshot that was acknowledged, and any begun since. */
  snapshotSlots = [0];
  valueCount = 0;
  /** On a full disk, a snapshot may store a promise ahead of the appends that wait. */
  promiseMayLead = false;

  constructor(random) {
    this.pick = (bound) => Math.floor(random() * bound);
  }

  get latest() {
    return this.states.at(-1);
  }

  get lastSlot() {
    return Math.max(this.latest.log.length - 1, this.snapshotSlots[0]);
  }

  async work(storage, rounds) {
    for (let round = 0; round < rounds; round++) {
      const pending = [];
      for (let count = 1 + this.pick(3); count > 0; count--) pending.push(this.append(storage));
      if (round % 3 === 2) {
        const ahead = this.pick(4) === 0 ? 5 : -this.pick(4);
        pending.push(this.snapshot(storage, Math.max(1, this.lastSlot + ahead)));
        pending.push(pending[0].then(() => this.append(storage)));
      }
      await Promise.all(pending);
    }
  }

  async append(storage) {
    const rises = this.pick(5) === 0;
    if (rises) this.states.push({ ...this.latest, promised: this.latest.promised + 2 ** 33 });
    const { promised } = this.latest;
    const firstSlot = Math.max(1, this.lastSlot + 1 - (rises ? this.pick(5) : 0));
    const values = Array.from({ length: 1 + this.pick(2) }, () =>
      `value ${this.valueCount++}`.padEnd(this.pick(500), '.'),
    );
    const log = this.latest.log.slice();
    for (const [index, value] of values.entries()) log[firstSlot + index] = `${promised} ${value}`;
    const commitIndex = Math.max(this.latest.commitIndex, firstSlot - 1);
    const index = this.states.push({ promised, log, commitIndex }) - 1;
    const { states } = this;
    await storage.append({
      standing: rises ? { promised, repairing: false } : undefined,
      acceptances: [{ ballot: promised, firstSlot, values: values.map(bytes) }],
      commitIndex,
    });
    if (this.states === states) this.acknowledged = index;
  }

  async snapshot(storage, slot) {
    const slots = this.snapshotSlots;
    slots.push(slot);
    await takeSnapshot(storage, slot, ['head', `state at ${slot}`]);
    slots.splice(0, slots.length, Math.max(slots[0], slot));
  }

  /** Checks what a restart found, and goes on from there. */
  async resume(storage, context) {
    const found = storage.recover();
    const { snapshotSlot } = found;
    const entries = found.entries.map(({ ballot, value }) => `${ballot} ${text(value)}`).join();
    const possible = this.states.slice(this.acknowledged);
    const early =
      this.promiseMayLead && possible.some(({ promised }) => promised === found.promised);
    const state = possible.find(
      ({ promised, log, commitIndex }) =>
        (early ? promised <= found.promised : promised === found.promised) &&
        log.slice(snapshotSlot + 1).join() === entries &&
        Math.max(commitIndex, snapshotSlot) === found.commitIndex,
    );
    expect(state, `a prefix that holds all that was acknowledged; ${context}`).toBeDefined();
    expect(this.snapshotSlots, context).toContain(snapshotSlot);
    expect(snapshotSlot, context).toBeGreaterThanOrEqual(this.snapshotSlots[0]);
    const snapshot = snapshotSlot > 0 ? ['head', `state at ${snapshotSlot}`] : undefined;
    expect(await snapshotTexts(storage), context).toEqual(snapshot);
    this.states = [{ ...state, promised: found.promised }];
    this.acknowledged = 0;
    this.snapshotSlots = [snapshotSlot];
  }
}
