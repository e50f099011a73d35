import { Reader, type StateMachine } from '@psmr/core';
import { readResult } from '../wire/results.js';
import type { ListKind } from '../wire/run-message.js';

const ahead = new Reader();
const command = new Reader();

/** Shows the state machine the commands of a list that is about to run. The list is not advanced. */
export function prefetch(machine: StateMachine, list: Reader, kind: ListKind): void {
  if (!machine.prefetch) return;
  for (ahead.focus(list, list.at, list.end); !ahead.done; ) {
    if (kind === 'reads') {
      ahead.uint();
      ahead.uint();
    }
    if (!ahead.nil() && readResult(ahead, command) === command) machine.prefetch(command);
  }
}
