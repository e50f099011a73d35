// What ranges and revisions mean, on a Map that is sorted whenever it is asked. Keys are Latin-1 text,
// so that JavaScript's order of strings is the order of their bytes.

import { Model, randomCommand } from './model.js';

export const bytesOf = (text) => Buffer.from(text, 'latin1');

export class SortedModel extends Model {
  revision = 0n;

  keysIn({ prefix, from = '', to }) {
    const inside = (key) =>
      prefix === undefined ? key >= from && (to === undefined || key < to) : key.startsWith(prefix);
    return [...this.entries.keys()].filter((key) => inside(key) && this.live(key)).sort();
  }

  run(command) {
    const before = command.op === 'txn' && new Map(this.entries);
    try {
      return super.run(command);
    } catch (error) {
      if (before) this.entries = before;
      throw error;
    }
  }

  holds(condition) {
    if (condition.revision === undefined) return super.holds(condition);
    return condition.revision === (this.live(condition.key)?.revision ?? 0n);
  }

  operate(operation) {
    const { op, key, reverse, limit, keysOnly } = operation;
    const old = this.live(key);
    if (op === 'entry') {
      const ttlMs = old?.deadlineMs < Infinity ? old.deadlineMs - this.timeMs : undefined;
      return old && { value: Buffer.from(old.value), revision: old.revision, ttlMs };
    }
    if (op === 'delRange') {
      const keys = this.keysIn(operation);
      for (const key of keys) this.entries.delete(key);
      return { removed: keys.length, next: undefined };
    }
    if (op === 'range') {
      const keys = reverse ? this.keysIn(operation).reverse() : this.keysIn(operation);
      const entries = keys.slice(0, limit).map((key) => {
        const { value, revision } = this.live(key);
        return { key: bytesOf(key), value: Buffer.from(keysOnly ? '' : value), revision };
      });
      return { entries };
    }
    const result = super.operate(operation);
    const entry = this.entries.get(key);
    if (entry && entry.revision === undefined) entry.revision = this.revision;
    return result;
  }
}

/** Where a page ends depends on expired keys, which the model does not keep. */
export function withoutNext(result) {
  if (result?.results) return { ...result, results: result.results.map(withoutNext) };
  return Array.isArray(result?.entries) ? { entries: result.entries } : result;
}

/** The same command with its keys as bytes. */
export function spelled(command) {
  const copy = { ...command };
  for (const name of ['key', 'prefix', 'from', 'to']) {
    if (copy[name] !== undefined) copy[name] = bytesOf(copy[name]);
  }
  for (const name of ['conditions', 'commands', 'otherwise'])
    copy[name] &&= copy[name].map(spelled);
  return copy;
}

export function randomOrderedCommand(random, pickKey, model) {
  const range = () => {
    const [from, to] = [pickKey(), pickKey()].sort();
    const prefix = from.slice(0, from.length - random(3));
    return [{ prefix }, { prefix }, { from, to }, { from, to }, { from }, { to }, {}][random(7)];
  };
  const operation = () => {
    if (random(6) === 0) return { op: 'entry', key: pickKey() };
    if (random(25) === 0) return { op: 'delRange', ...range(), all: true };
    const limit = [1, 2, 7, 10_000][random(4)];
    return { op: 'range', ...range(), limit, reverse: random(2) === 0, keysOnly: random(4) === 0 };
  };
  if (random(5) === 0) return operation();
  const command = randomCommand(random, pickKey);
  if (command.op !== 'txn') return command;
  const key = pickKey();
  if (random(3) === 0)
    command.conditions.push({ key, revision: random(4) ? (model.live(key)?.revision ?? 0n) : 1n });
  for (const branch of [command.commands, command.otherwise]) {
    for (let left = random(3); left > 0; left--)
      branch.splice(random(branch.length + 1), 0, operation());
  }
  return command;
}
