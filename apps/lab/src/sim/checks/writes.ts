import { Writer } from '@psmr/core';
import { isReadOnly, writeCommand } from '@psmr/kvstore/commands';
import { onlyRead } from '../load/procedures.js';
import type { Call } from '../load/recorder.js';
import type { Execution, Ledger } from './ledger.js';
import { violation } from './violation.js';

/** Each write runs once at most, as its outcome says, and in its client's order. */
export function checkWrites(calls: readonly Call[], ledger: Ledger): void {
  const latest = new Map<number, Execution>();
  const bytes = new Writer();
  // Deletes of one key have the same bytes, so the ledger cannot tell them apart.
  for (const call of calls.filter(({ command }) => !isReadOnly(command) && command.op !== 'del')) {
    bytes.reset();
    writeCommand(bytes, call.command);
    const [execution, again] = ledger.executionsOf(bytes.written());
    const denied = call.outcome === 'not-applied' || onlyRead(call);
    if (again) throw violation('exactly once', call, 'ran twice');
    if (execution && denied) throw violation('honest errors', call, 'ran');
    if (!execution && !denied && call.outcome === 'ok') {
      throw violation('durability', call, 'never ran');
    }
    if (!execution) continue;
    const before = latest.get(call.client);
    if (before && (execution.slot - before.slot || execution.offset - before.offset) < 0) {
      throw violation('client order', call, 'ran before an earlier write of its client');
    }
    latest.set(call.client, execution);
  }
}
