// What must hold of a finished run, judged only from what clients saw.

import { checkHistory, type Operation } from '../../history/index.js';
import { asKeyCommands } from '../load/procedures.js';
import { deploysQueue, withoutDrains } from '../load/queue-module.js';
import { withoutRanges } from '../load/ranges.js';
import type { Call } from '../load/recorder.js';
import { checkExpiryIsFinal, expires } from './expiry.js';
import { checkRevisions } from './revisions.js';
import { keyOf, violation } from './violation.js';

export function checkCalls(calls: readonly Call[]): void {
  checkOwnReads(calls);
  checkExpiryIsFinal(calls);
  checkRevisions(calls);
  checkLinearizable(calls);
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

function checkLinearizable(calls: readonly Call[]): void {
  const history = calls
    .filter((call) => !expires(call) && !deploysQueue(call) && !keyOf(call).startsWith('fill/'))
    .map(withoutDrains)
    .map(asKeyCommands)
    .map(withoutRanges)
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
