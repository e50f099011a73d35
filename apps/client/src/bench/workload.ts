import { PsmrError } from '@psmr/core';
import type { RangeResult } from '@psmr/kvstore/commands';
import type { Bytes, Command } from '@psmr/sdk';
import { END_OF_KEYS, type Shape, Template, type ValueSource } from './commands.js';
import { type Distribution, distributions } from './distributions.js';
import type { Plan } from './plan.js';
import { Random } from './random.js';
import type { Ycsb } from './ycsb-file.js';

/** What a workload notes about an operation while it is in flight. */
export interface Task {
  kind: 'read' | 'update' | 'insert' | 'readModifyWrite' | 'scan';
  key: number;
  /** How many more records a scan wants. */
  entriesLeft: number;
}

/** A command that it returns is good until the next call. */
export interface Workload {
  begin(task: Task): Command;
  /** Returns the operation's next command, if it has one. Throws if the result is wrong. */
  follow(task: Task, result: unknown): Command | undefined;
  fail(task: Task): void;
}

export function workloadOf(plan: Plan, value: ValueSource): Workload {
  return plan.ycsb ? new YcsbWorkload(plan, plan.ycsb, value) : new UniformWorkload(plan, value);
}

class UniformWorkload implements Workload {
  private readonly plan: Plan;
  private readonly random: Random;
  private readonly value: ValueSource;
  private readonly read: Template;
  private readonly write: Template;
  private readonly picked = new Set<number>();

  constructor(plan: Plan, value: ValueSource) {
    this.plan = plan;
    this.random = new Random(plan.seed);
    this.value = value;
    this.read = new Template({ op: 'get' }, plan);
    this.write = new Template(
      plan.op === 'put' ? { op: 'put', value: value.bytes } : { op: 'incr' },
      plan,
    );
  }

  begin(): Command {
    const { random, picked } = this;
    const { reads, conflict, keys, keysPerTxn } = this.plan;
    const template = reads > 0 && random.fraction() < reads ? this.read : this.write;
    this.value.advance();
    const lowest = conflict === undefined ? 0 : 1;
    const hot = conflict !== undefined && random.fraction() < conflict;
    if (keysPerTxn === 1) return template.setKey(0, hot ? 0 : lowest + random.below(keys - lowest));

    if (hot) template.setKey(0, 0);
    picked.clear();
    // Floyd's sampling: one draw a key, even when nearly all of them are wanted.
    for (let position = hot ? 1 : 0; position < keysPerTxn; position++) {
      const highest = keys - keysPerTxn + position;
      const drawn = lowest + random.below(highest + 1 - lowest);
      const key = picked.has(drawn) ? highest : drawn;
      picked.add(key);
      template.setKey(position, key);
    }
    return template.command;
  }

  follow(): undefined {}

  fail(): void {}
}

class YcsbWorkload implements Workload {
  private readonly mix: Ycsb;
  private readonly shape: Shape;
  private readonly random: Random;
  private readonly pick: Distribution;
  private readonly value: ValueSource;
  private readonly get: Template;
  private readonly put: Template;
  /** Every key below this is known to exist, and only those are read. */
  private records: number;
  private nextInsert: number;
  /** Acknowledged inserts above `records`, which wait for an earlier one. */
  private readonly inserted = new Set<number>();
  /** The next inserts take these keys again, so that no gap stays. */
  private readonly failedInserts: number[] = [];

  constructor(plan: Plan, mix: Ycsb, value: ValueSource) {
    this.mix = mix;
    this.shape = plan;
    this.random = new Random(plan.seed);
    this.pick = distributions[mix.distribution](this.random);
    this.value = value;
    this.get = new Template({ op: 'get' }, plan);
    this.put = new Template({ op: 'put', value: value.bytes }, plan);
    this.records = plan.keys;
    this.nextInsert = plan.keys;
  }

  begin(task: Task): Command {
    task.kind = this.drawKind();
    if (task.kind === 'insert') task.key = this.failedInserts.pop() ?? this.nextInsert++;
    else task.key = this.pick(this.records);
    if (task.kind === 'scan') {
      const { scanLengthMin, scanLengthMax } = this.mix;
      task.entriesLeft = scanLengthMin + this.random.below(scanLengthMax - scanLengthMin + 1);
      return this.scan(`key:${task.key}`, task);
    }
    const reads = task.kind === 'read' || task.kind === 'readModifyWrite';
    return reads ? this.get.setKey(0, task.key) : this.write(task.key);
  }

  follow(task: Task, result: unknown): Command | undefined {
    if (task.kind === 'scan') return this.followScan(task, result as RangeResult);
    if (task.kind === 'insert') {
      this.inserted.add(task.key);
      while (this.inserted.delete(this.records)) this.records++;
    } else if (task.kind !== 'update' && result === undefined) {
      throw new PsmrError('NOT_FOUND', `key:${task.key} is gone; let nothing else delete records`);
    }
    if (task.kind !== 'readModifyWrite') return undefined;
    task.kind = 'update';
    return this.write(task.key);
  }

  fail(task: Task): void {
    if (task.kind === 'insert') this.failedInserts.push(task.key);
  }

  private drawKind(): Task['kind'] {
    const { read, update, insert, scan } = this.mix;
    const drawn = this.random.fraction();
    if (drawn < read) return 'read';
    if (drawn < read + update) return 'update';
    if (drawn < read + update + insert) return 'insert';
    return drawn < read + update + insert + scan ? 'scan' : 'readModifyWrite';
  }

  private scan(from: Bytes, task: Task): Command {
    const { sleepUs, spinUs } = this.shape;
    const command = { op: 'range', from, to: END_OF_KEYS, limit: task.entriesLeft } as const;
    return sleepUs + spinUs > 0 ? { op: 'cost', sleepUs, spinUs, command } : command;
  }

  /** A page ends after 1 MiB, so a scan of large records takes several. */
  private followScan(task: Task, { entries, next }: RangeResult): Command | undefined {
    task.entriesLeft -= entries.length;
    return next && task.entriesLeft > 0 ? this.scan(next, task) : undefined;
  }

  private write(key: number): Command {
    this.value.advance();
    return this.put.setKey(0, key);
  }
}
