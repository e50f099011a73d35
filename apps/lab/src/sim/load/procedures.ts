// The procedures that random runs deploy, and what a call of each means for the history.

import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import type { Command } from '@psmr/sdk';
import type { Call } from './recorder.js';

/** The deployed code appears in the history as one more key: a deploy puts it, and a call gets it. */
const CODE_KEY = '(code)';

interface Arguments {
  /** Names the call, and is the value that it writes. */
  readonly tag: string;
  readonly key: string;
  /** Makes `touch` throw, if it only reads. */
  readonly fails?: boolean;
  /** How much `flood` writes. */
  readonly bytes?: number;
}

interface Result {
  readonly code: string;
  readonly wrote: boolean;
  readonly old: string | null;
}

/**
 * `swap` replaces a value. `flood` does so with a large one. `touch` is the same as `swap` or only
 * reads, depending on the deploy.
 */
export function deploy(code: string, touchWrites: boolean): Command {
  const bundle = `${BUNDLE_HEADER}
    const code = '${code}';
    const swap = {
      keys: ({ key }) => ({ write: [key] }),
      run(tx, { key, tag, bytes = 0 }) {
        const old = bytes > 0 ? null : (tx.getString(key) ?? null);
        tx.put(key, tag.padEnd(bytes, '.'));
        return { code, wrote: true, old };
      },
    };
    const peek = {
      keys: ({ key }) => ({ read: [key] }),
      run(tx, { key, fails }) {
        if (fails) throw new Error('as asked');
        return { code, wrote: false, old: tx.getString(key) ?? null };
      },
    };
    module.exports = { swap, flood: swap, touch: ${touchWrites ? 'swap' : 'peek'} };`;
  return { op: 'deploy', bundle };
}

export function call(name: 'swap' | 'touch' | 'flood', args: Arguments): Command {
  return { op: 'call', name, args };
}

/** Whether a call of a procedure was reported to have run without writing. */
export function onlyRead({ command, result }: Call): boolean {
  return command.op === 'call' && (result as Result | undefined)?.wrote === false;
}

/** The same request, told as commands on keys. Any that is not about procedures is left as it is. */
export function asKeyCommands(request: Call): Call {
  const { command } = request;
  if (command.op === 'deploy') {
    const value = /code = '(\w+)'/.exec(command.bundle)![1]!;
    return { ...request, command: { op: 'put', key: CODE_KEY, value }, result: null };
  }
  if (command.op !== 'call') return request;
  const { key, tag } = command.args as Arguments;
  const result = request.result as Result | undefined;
  const steps = [
    [{ op: 'get', key: CODE_KEY }, result?.code],
    [{ op: 'get', key }, result?.old],
    [{ op: 'put', key, value: tag }, null],
  ] as const;
  // Nothing reads what `flood` writes.
  const taken = steps.slice(0, command.name === 'flood' ? 1 : onlyRead(request) ? 2 : 3);
  return {
    ...request,
    command: { op: 'txn', commands: taken.map(([step]) => step) },
    result: result && { succeeded: true, results: taken.map(([, seen]) => seen) },
  };
}
