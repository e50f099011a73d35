import type { BenchResult, LocalCluster } from '../local/index.js';

export const MiB = 1024 * 1024;

export interface Pace {
  readonly seconds: number;
  readonly rounds: number;
  /** Where plots go. */
  readonly out: string;
}

/** Rows with the same columns, in order. */
export type Table = Record<string, string | number>[];

export function median(values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/** The median of each field. */
export function medians<Field extends string>(
  runs: readonly Record<Field, number>[],
): Record<Field, number> {
  const fields = Object.keys(runs[0] ?? {}) as Field[];
  const pairs = fields.map((field) => [field, median(runs.map((run) => run[field]))]);
  return Object.fromEntries(pairs) as Record<Field, number>;
}

export async function repeat<Value>(times: number, once: () => Promise<Value>): Promise<Value[]> {
  const values: Value[] = [];
  while (values.length < times) values.push(await once());
  return values;
}

function rounded(value: number): number {
  return Number(value.toPrecision(3));
}

export function markdown(table: Table): string {
  const columns = Object.keys(table[0] ?? {});
  const cell = (value: string | number | undefined): string =>
    typeof value === 'number' ? rounded(value).toLocaleString('en-US') : (value ?? '');
  const rows = table.map((row) => columns.map((column) => cell(row[column])));
  return [columns, columns.map(() => '---'), ...rows]
    .map((row) => `| ${row.join(' | ')} |`)
    .join('\n');
}

export function progress(line: string): void {
  process.stderr.write(process.stderr.isTTY ? `\r\x1b[K${line}` : `${line}\n`);
}

export function peakMiB(cluster: LocalCluster): number {
  return Math.max(...cluster.ids.map((id) => cluster.program(id).memoryBytes('peak'))) / MiB;
}

/** A figure from a run with errors would mean nothing. */
export async function cleanBench(cluster: LocalCluster, flags: string): Promise<BenchResult> {
  const result = await cluster.bench(flags.split(' '));
  if (result.errors > 0) throw new Error(`bench ${flags}: ${JSON.stringify(result.errorsByCode)}`);
  return result;
}

export async function using<Thing extends { stop(): Promise<unknown> }, Value>(
  starting: Promise<Thing>,
  use: (thing: Thing) => Promise<Value>,
): Promise<Value> {
  const thing = await starting;
  return use(thing).finally(() => thing.stop());
}
