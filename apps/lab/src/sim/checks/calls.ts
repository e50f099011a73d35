// What must hold of a finished run, judged from what clients saw and what replicas executed.

import { Writer } from '@psmr/core';
import { isReadOnly, writeCommand } from '@psmr/kvstore/commands';
import { checkHistory, type Operation } from '../../history/index.js';
import type { Call } from '../load/workload.js';
import type { Execution, Ledger } from './ledger.js';

export function checkRun(calls: readonly Call[], ledger: Ledger): void {
  checkWrites(calls, ledger);
  checkCalls(calls);
}

/** What can be judged from outside. */
export function checkCalls(calls: readonly Call[]): void {
  checkOwnReads(calls);
  checkExpiry(calls);
  checkLinearizable(calls);
}

/** Each write runs once at most, as its outcome says, and in its client's order. */
function checkWrites(calls: readonly Call[], ledger: Ledger): void {
  const latest = new Map<number, Execution>();
  // Deletes of one key have the same bytes, so the ledger cannot tell them apart.
  for (const call of calls.filter(({ command }) => !isReadOnly(command) && command.op !== 'del')) {
    const bytes = new Writer();
    writeCommand(bytes, call.command);
    const [execution, again] = ledger.executionsOf(bytes.written());
    if (again) throw violation('exactly once', call, 'ran twice');
    if (execution && call.outcome === 'not-applied') throw violation('honest errors', call, 'ran');
    if (!execution && call.outcome === 'ok') throw violation('durability', call, 'never ran');
    if (!execution) continue;
    const before = latest.get(call.client);
    if (before && (execution.slot - before.slot || execution.offset - before.offset) < 0) {
      throw violation('client order', call, 'ran before an earlier write of its client');
    }
    latest.set(call.client, execution);
  }
}

/** A read sees its client's earlier writes, even those that it did not wait for. */
function checkOwnReads(calls: readonly Call[]): void {
  const floors = new Map<number, number>();
  const rank = (value: unknown): number => Number(`${value ?? 'v0'}`.slice(1));
  for (const call of calls) {
    const { client, command, outcome, result } = call;
    if (outcome !== 'ok' || keyOf(call) !== `own${client}`) continue;
    if (command.op === 'put') floors.set(client, rank(command.value));
    else if (rank(result) < (floors.get(client) ?? 0)) {
      throw violation('client order', call, 'missed an earlier write of its client');
    }
  }
}

/** A key that was there and was then seen gone never comes back. */
function checkExpiry(calls: readonly Call[]): void {
  const expiring = calls.filter((call) => expires(call) && call.outcome === 'ok');
  for (const key of new Set(expiring.map(keyOf))) {
    const own = expiring.filter((call) => keyOf(call) === key);
    const present = own.filter(({ command, result }) => command.op === 'put' || result !== null);
    const writtenBy = Math.min(...present.map(({ end = 0 }) => end));
    const gone = own.filter((call) => !present.includes(call) && call.start > writtenBy);
    const goneBy = Math.min(...gone.map(({ end = 0 }) => end));
    const returned = present.find((call) => call.start > goneBy);
    if (returned) throw violation('expiry', returned, 'saw a key that had expired');
  }
}

function checkLinearizable(calls: readonly Call[]): void {
  const history = calls
    .filter((call) => !expires(call))
    .map(({ command, client, start, end, outcome, result }) => ({
      ...command,
      client,
      start,
      end,
      outcome,
      result,
    }));
  const { verdict, explanation } = checkHistory(history as Operation[]);
  if (verdict !== 'linearizable') throw new Error(`linearizability: ${verdict}: ${explanation}`);
}

function keyOf({ command }: Call): string {
  return 'key' in command ? `${command.key}` : '';
}

function expires(call: Call): boolean {
  return keyOf(call).startsWith('ttl');
}

function violation(property: string, call: Call, what: string): Error {
  return new Error(`${property}: ${JSON.stringify(call)} ${what}`);
}
