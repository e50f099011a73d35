import { didYouMean, printable } from '@psmr/cli';
import { InputError } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';
import { distributions } from './distributions.js';

const RECORDS_MAX = 1e9;

/** What a YCSB core workload asks for. The five shares add up to 1. */
export interface Ycsb {
  readonly records: number | undefined;
  readonly operations: number | undefined;
  readonly secondsMax: number | undefined;
  readonly valueBytes: number;
  readonly distribution: keyof typeof distributions;
  readonly read: number;
  readonly update: number;
  readonly insert: number;
  readonly readModifyWrite: number;
  readonly scan: number;
  /** A scan's length is drawn evenly from these two and all between. */
  readonly scanLengthMin: number;
  readonly scanLengthMax: number;
  /** Lines that had no effect, for the user to hear of. */
  readonly warnings: readonly string[];
}

const USED = [
  ...['recordcount', 'operationcount', 'maxexecutiontime', 'fieldcount', 'fieldlength'],
  ...['readproportion', 'updateproportion', 'insertproportion', 'readmodifywriteproportion'],
  ...['scanproportion', 'requestdistribution', 'fieldlengthdistribution', 'workload'],
  ...['minscanlength', 'maxscanlength', 'scanlengthdistribution'],
];
/** These mean nothing where a record is one value under a numbered key. */
const MOOT = [
  ...['readallfields', 'writeallfields', 'insertorder', 'table', 'fieldnameprefix', 'zeropadding'],
];

export function parseYcsb(text: string, source: string): Ycsb {
  const file = new Properties(text, source);
  const warnings = file.checkNames();
  if (!/(^|\.)CoreWorkload$/.test(file.text('workload') ?? 'CoreWorkload')) {
    throw file.error('workload', 'only CoreWorkload can be run');
  }
  file.choice('fieldlengthdistribution', ['constant']);
  const read = file.share('readproportion', 0.95);
  const update = file.share('updateproportion', 0.05);
  const insert = file.share('insertproportion', 0);
  const readModifyWrite = file.share('readmodifywriteproportion', 0);
  const scan = file.share('scanproportion', 0);
  const { rangeKeysMax } = storeLimits;
  // A file that scans nothing may say anything about scans.
  const scanLengthMin = (scan > 0 && file.whole('minscanlength', 1, rangeKeysMax)) || 1;
  const scanLengthMax =
    (scan > 0 && file.whole('maxscanlength', scanLengthMin, rangeKeysMax)) ||
    Math.max(1000, scanLengthMin);
  if (scan > 0) file.choice('scanlengthdistribution', ['uniform']);
  const total = read + update + insert + readModifyWrite + scan;
  if (total === 0) throw file.error('readproportion', 'every proportion is 0; raise one');
  return {
    records: file.whole('recordcount', 1, RECORDS_MAX),
    // To YCSB, 0 is no limit.
    operations: file.whole('operationcount', 0, Number.MAX_SAFE_INTEGER) || undefined,
    secondsMax: file.whole('maxexecutiontime', 0, 1e9) || undefined,
    valueBytes:
      (file.whole('fieldcount', 1, 1e6) ?? 10) * (file.whole('fieldlength', 1, 1e9) ?? 100),
    distribution: file.choice(
      'requestdistribution',
      Object.keys(distributions) as Ycsb['distribution'][],
    ),
    read: read / total,
    update: update / total,
    insert: insert / total,
    readModifyWrite: readModifyWrite / total,
    scan: scan / total,
    scanLengthMin,
    scanLengthMax,
    warnings,
  };
}

/** A Java properties file. As in Java, the last of two lines with one name wins. */
class Properties {
  private readonly entries = new Map<string, { value: string; line: number }>();
  private readonly source: string;

  constructor(text: string, source: string) {
    this.source = source;
    const lines = text.split('\n').map((line) => line.trim());
    for (let at = 0; at < lines.length; at++) {
      if (/^([#!]|$)/.test(lines[at]!)) continue;
      const line = at + 1;
      let joined = '';
      while (continues(lines[at] ?? '')) joined += lines[at++]!.slice(0, -1);
      const [, name, value] = /^([^\s=:]*)\s*[=:]?\s*(.*)$/s.exec(joined + (lines[at] ?? ''))!;
      this.entries.set(unescaped(name!), { value: unescaped(value!).trim(), line });
    }
  }

  /** A name close to one that matters is an error. Others may be meant for some database's driver. */
  checkNames(): string[] {
    const warnings: string[] = [];
    for (const [name, { line }] of this.entries) {
      if (USED.includes(name) || MOOT.includes(name)) continue;
      const suggestion = didYouMean(name, [...USED, ...MOOT]);
      if (suggestion) throw this.error(name, `there is no such property${suggestion}`);
      if (!/^[\w.-]+$/.test(name))
        throw this.error(name, 'write NAME=VALUE, or # before a comment');
      warnings.push(`${this.source}, line ${line}: ignoring ${name}`);
    }
    if (USED.some((name) => this.entries.has(name))) return warnings;
    throw new InputError('BAD_WORKLOAD', `${this.source} sets no YCSB property; check the path`);
  }

  text(name: string): string | undefined {
    return this.entries.get(name)?.value;
  }

  whole(name: string, min: number, max: number): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^\+?\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw this.error(name, `give a whole number from ${min} to ${max}, in digits only`);
  }

  share(name: string, fallback: number): number {
    const text = this.text(name) ?? String(fallback);
    if (/^\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number(text) <= 1)
      return Number(text);
    throw this.error(name, 'give a number from 0 to 1, such as 0.5');
  }

  /** The first choice is the default. */
  choice<Choice extends string>(name: string, choices: readonly Choice[]): Choice {
    const text = (this.text(name)?.toLowerCase() ?? choices[0]) as Choice;
    if (choices.includes(text)) return text;
    throw this.error(name, `that is not supported; use ${choices.join(', ')}`);
  }

  error(name: string, cause: string): InputError {
    const { line, value } = this.entries.get(name)!;
    const setting = printable(`${name}=${value}`.slice(0, 80));
    return new InputError('BAD_WORKLOAD', `${this.source}, line ${line}: ${setting}: ${cause}`);
  }
}

/** A line goes on if it ends in an odd number of backslashes. */
function continues(line: string): boolean {
  let count = 0;
  while (line[line.length - 1 - count] === '\\') count++;
  return count % 2 === 1;
}

function unescaped(text: string): string {
  return text.replace(/\\(?:u([\da-fA-F]{4})|(.))/gs, (_, code?: string, character?: string) =>
    code
      ? String.fromCharCode(Number.parseInt(code, 16))
      : /[tnrf]/.test(character!)
        ? ' '
        : character!,
  );
}
