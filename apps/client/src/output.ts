import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import { printable } from '@psmr/cli';

/** Waits for a slow reader, so that a long listing does not pile up in memory. */
export async function print(content: string | Uint8Array): Promise<void> {
  if (!process.stdout.write(content)) await once(process.stdout, 'drain');
}

/** One line of JSON. Bigints are written in full, and all that could drive a terminal is escaped. */
export function jsonLine(value: unknown): string {
  const unsafe = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
  const escaped = (unit: string): string =>
    `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return `${toJson(value).replace(unsafe, escaped)}\n`;
}

function toJson(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (Buffer.isBuffer(value)) {
    return toJson(isUtf8(value) ? value.toString() : { base64: value.toString('base64') });
  }
  if (Array.isArray(value)) return `[${value.map(toJson)}]`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null);
  // A revision is text, since most readers of JSON would round it.
  const fieldOf = ([key, field]: [string, unknown]): string =>
    `${JSON.stringify(key)}:${toJson(key === 'revision' ? `${field}` : field)}`;
  return `{${Object.entries(value).map(fieldOf)}}`;
}

export function table(rows: readonly (readonly string[])[]): string {
  const cells = rows.map((row) => row.map(printable));
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]!.length));
  const lineOf = (row: string[]): string =>
    row.map((cell, column) => cell.padEnd(widthOf(column))).join('  ');
  return cells.map((row) => `${lineOf(row).trimEnd()}\n`).join('');
}
