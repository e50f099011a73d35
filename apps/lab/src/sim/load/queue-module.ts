// A named module whose procedures claim a prefix, claim nothing, or never end, and what each call means for the history.

import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import type { Command } from '@psmr/sdk';
import type { Call } from './recorder.js';

const MODULE = 'queue';

export interface Drain {
  /** Names the call, and is the value that it writes. */
  readonly tag: string;
  readonly prefix: string;
  /** It is put once the prefix has been emptied. */
  readonly key: string;
  /** What the call does after its writes, in place of returning. */
  readonly mishap?: 'loop' | 'recurse' | 'throw' | undefined;
}

/** `drain` claims `r/`, and `drainAlone` has no `keys`. Each deploy has a version of its own. */
export function deployQueue(name: string): Command {
  const bundle = `${BUNDLE_HEADER}
    // ${name}
    function run(tx, { tag, prefix, key, mishap }) {
      const found = [...tx.range({ prefix })];
      for (const entry of found) tx.delete(entry.key);
      tx.put(key, tag);
      while (mishap === 'loop');
      if (mishap === 'recurse') (function down() { down(); })();
      if (mishap === 'throw') throw Object.assign(new Error('as asked'), { code: 'ASKED', data: tag });
      return { found };
    }
    exports.drain = { fuelMs: 0.1, keys: () => ({ writePrefix: ['r/'] }), run };
    exports.drainAlone = { fuelMs: 0.1, run };`;
  return { op: 'deploy', bundle, module: MODULE };
}

export function deploysQueue({ command }: Call): boolean {
  return command.op === 'deploy' && command.module === MODULE;
}

/** A drain, told as a transaction on a range. Any other request is left as it is. */
export function withoutDrains(request: Call): Call {
  const { command } = request;
  if (command.op !== 'call' || !command.name.startsWith('drain')) return request;
  const { tag, prefix, key, mishap } = command.args as Drain;
  const entries = (request.result as { found?: unknown } | undefined)?.found;
  return {
    ...request,
    // Whatever its client was told, it must have changed nothing.
    outcome: mishap ? 'not-applied' : request.outcome,
    command: {
      op: 'txn',
      commands: [
        { op: 'range', prefix },
        { op: 'delRange', prefix },
        { op: 'put', key, value: tag },
      ],
    },
    result: entries && { succeeded: true, results: [{ entries }, null, null] },
  };
}
