import type { Call } from '../load/recorder.js';

/** The error for a call that broke a property. The padding of large values is left out. */
export function violation(property: string, call: Call, what: string): Error {
  const text = JSON.stringify(call, (_, value) => (typeof value === 'bigint' ? `${value}` : value));
  return new Error(`${property}: ${text.replace(/\.{4,}/g, '…')} ${what}`);
}

export function keyOf({ command }: Call): string {
  return 'key' in command ? `${command.key}` : '';
}
