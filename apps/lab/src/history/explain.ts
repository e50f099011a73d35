import { printable } from '@psmr/cli';
import type { Finding, KeyCommand, Operation, Text } from './types.js';

const TEXT_LENGTH_MAX = 40;
const COMMANDS_SHOWN_MAX = 6;

/** A claim, then the operations that bear it out, in the order in which they started. */
export function finding(
  verdict: Finding['verdict'],
  claim: string,
  operations: readonly (Operation | undefined)[],
): Finding {
  const lines = [...new Set(operations)]
    .filter((operation) => operation !== undefined)
    .sort((a, b) => a.start - b.start)
    .map((operation) => `  ${describe(operation)}`);
  return { verdict, explanation: [claim, ...lines].join('\n') };
}

export function quote(text: Text): string {
  if (text === null) return 'nothing';
  const cut = text.length > TEXT_LENGTH_MAX ? '…' : '';
  return `"${printable(text.slice(0, TEXT_LENGTH_MAX))}${cut}"`;
}

export function describe(operation: Operation): string {
  const { client, start, end, outcome } = operation;
  const who = client === undefined ? '' : ` client ${printable(String(client))}:`;
  const when = `[${start}, ${outcome === 'unknown' ? '?' : (end ?? '?')}]${who}`;
  const fate = outcome === 'ok' ? '' : ` (${outcome})`;
  if (operation.op !== 'txn') return `${when} ${call(operation, operation.result)}${fate}`;
  const { conditions = [], result } = operation;
  const commands = result?.succeeded === false ? (operation.otherwise ?? []) : operation.commands;
  const calls = commands
    .slice(0, COMMANDS_SHOWN_MAX)
    .map((command, at) => call(command, result?.results[at]));
  if (commands.length > COMMANDS_SHOWN_MAX) calls.push('…');
  const word = result?.succeeded === false ? 'unless' : 'if';
  const tests = printable(JSON.stringify(conditions.slice(0, COMMANDS_SHOWN_MAX)).slice(0, 200));
  const guard = conditions.length > 0 ? `${word} ${tests} ` : '';
  return `${when} txn ${guard}{ ${calls.join('; ')} }${fate}`;
}

function call(command: KeyCommand, result: unknown): string {
  const words = [command.op, quote(command.key)];
  if (command.op === 'cas') words.push(quote(command.expected));
  if (command.op === 'cas' || command.op === 'put') words.push(quote(command.value));
  if (command.op === 'incr') words.push(String(command.by ?? 1));
  if (result !== undefined && command.op !== 'put') {
    words.push('→', command.op === 'get' ? quote(result as Text) : String(result));
  }
  return words.join(' ');
}
