import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { integer } from '@psmr/cli';
import { Command, Option } from 'commander';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { commandBreaks } from '../src/surface/command-breaks.js';
import { programReport } from '../src/surface/command-report.js';
import { breaksBetween, reportsOf, staleReports } from '../src/surface/reports.js';

/** A name, the released declarations, the current ones, and the breaks that must be found. */
type Case = [name: string, before: string, after: string, ...breaks: string[]];

const fn = (signature: string) => `export function f${signature};`;
const withClass = (members: string) => `export class C { ${members} }`;
const taken = (members: string) => `interface I { ${members} } ${fn('(i: I): void')}`;
const given = (members: string) => `interface I { ${members} } ${fn('(): Promise<I[]>')}`;
const sent = (cases: string) => `type M = ${cases}; ${fn('(m: M): void')}`;

// biome-ignore format: one case to a line
const TYPE_CASES: Case[] = [
  ['a removed function', fn('(): void'), '', 'f: was removed'],
  ['a removed type', 'export type T = 1;', 'type T = 1;', 'T: was removed'],
  ['a class that is now only a type', withClass(''), 'declare class C {} export type { C };', 'C: is now only a type'],
  ['a removed method', withClass('m(): void'), withClass(''), 'C.m: was removed'],
  ['a removed static method', withClass('static m(): void'), withClass(''), 'C.m: was removed'],
  ['a constructor made private', withClass(''), withClass('private constructor()'), 'C.constructor: can no longer be called'],
  ['a field made read-only', withClass('a: 1'), withClass('get a(): 1'), 'C.a: became read-only'],
  ['a removed overload', withClass('m(a: 1): void; m(a: 2): void'), withClass('m(a: 1): void'), 'C.m(a): changed from 2 to 1'],
  ['a removed parameter', fn('(a?: 1): void'), fn('(): void'), 'f(a): was removed'],
  ['a parameter made required', fn('(a?: 1): void'), fn('(a: 1 | undefined): void'), 'f(a): became required'],
  ['a new required parameter', withClass('constructor()'), withClass('constructor(a: 1)'), 'C.constructor(a): is new and required'],
  ['a narrower parameter of a method', withClass('m(a: 1 | 2): void'), withClass('m(a: 1): void'), 'C.m(a): no longer takes 2'],
  ['a narrower rest parameter', fn('(...a: number[]): void'), fn('(...a: 1[]): void'), 'f(a): changed from number to 1'],
  ['an array that must be writable', fn('(a: readonly 1[]): void'), fn('(a: 1[]): void'), 'f(a): changed from readonly 1[] to 1[]'],
  ['a narrower type of Node', fn('(a: Uint8Array<ArrayBuffer>): void'), fn('(a: Buffer<ArrayBuffer>): void'), 'f(a): changed from Uint8Array<ArrayBuffer> to Buffer<ArrayBuffer>'],
  ['a narrower bound', fn('<T>(a: T): T'), fn('<T extends object>(a: T): T'), 'f<T>: changed from unknown to object'],
  ['a new type parameter', 'export interface I {}', 'export interface I<T> {}', 'I<T>: became required'],
  ['a changed conditional type', 'export type T<A> = A extends 1 ? 2 : 3;', 'export type T<A> = A extends 1 ? 2 : 4;', 'T: changed from A extends 1 ? 2 : 3 to A extends 1 ? 2 : 4'],
  ['a removed option', taken('a?: 1; b?: 1'), taken('a?: 1'), 'I.b: was removed'],
  ['an option made required', taken('a?: 1'), taken('a: 1'), 'I.a: became required'],
  ['a narrower option', taken('a?: 1 | 2'), taken('a?: 1'), 'I.a: no longer takes 2'],
  ['a new member for users to implement', taken('m(): void'), taken('m(): void; n(): void'), 'I.n: is new and required'],
  ['a new member in a type of unknown use', 'export interface I {}', 'export interface I { a: 1 }', 'I.a: is new and required'],
  ['an interface that became a class', taken('a: 1'), `declare class I { a: 1 } ${fn('(i: I): void')}`, 'I: must now be an instance of a class'],
  ["a wider argument to a user's method", taken('m(a: 1): void'), taken('m(a: 1 | 2): void'), 'I.m(a): may now be 2'],
  ["a narrower result of a user's method", taken('m(): 1 | 2'), taken('m(): 1'), 'I.m(): no longer takes 2'],
  ['a wider result', fn('(): Promise<1>'), fn('(): Promise<1 | null>'), 'f(): may now be null'],
  ['a result that may lack a member', given('a: 1'), given('a?: 1'), 'I.a: may now be missing'],
  ['a wider record in a result', given('a: Record<string, 1>'), given('a: Record<string, 1 | 2>'), 'I.a[string]: may now be 2'],
  ['a removed kind of message', sent("{ t: 'a' } | { t: 'b' }"), sent("{ t: 'a' }"), 'M: no longer takes {t: "b"}'],
  ['a longer message', sent("['a'] | ['b']"), sent("['a', 1] | ['b']"), 'M{0: "a"}[1]: is new and required'],

  ['a new export', '', fn('(): void')],
  ['a new method and a new optional parameter', withClass('m(): void'), withClass('m(a?: 1): void; n(): void')],
  ['a new method of a class that users pass back', `${withClass('')} ${fn('(c: C): void')}`, `${withClass('m(): void')} ${fn('(c: C): void')}`],
  ['a new option, and a wider one', taken('a: 1'), taken('a?: 1 | 2; b?: 1')],
  ["a new argument to a user's method", taken('m(): void'), taken('m(a: 1): void')],
  ['a new member of a result, and a narrower one', given('a?: 1 | 2'), given('a: 1; b: 1')],
  ['a new kind of message, and an optional element', sent("['a'] | ['b']"), sent("['a', 1?] | ['b'] | ['c']")],
  ['a new name for an unexported type', taken('next?: I'), `interface J { next?: J } ${fn('(j: J): void')}`],
  ['a new name for a type parameter', fn('<T>(a: T[]): T | null'), fn('<U>(b: U[]): U | null')],
];

describe('types', () => {
  let found: string[];
  beforeAll(() => {
    // One compilation serves all cases, each as an entry of its own.
    const side = (column: 1 | 2) =>
      new Map(
        TYPE_CASES.map((row, index) => [
          `case${index}.d.ts`,
          `${row[column].replace(/export (function|class)/g, 'export declare $1')} export {};`,
        ]),
      );
    const released = side(1).set('gone.d.ts', 'export {};');
    // The two entries are unchanged, but each side must see its own copy of what they import.
    const importer = `import { I } from '@psmr/a/b'; export declare function f(i: I): void;`;
    released.set('user.d.ts', importer).set('a.b.d.ts', 'export interface I { a?: 1 }');
    const current = side(2)
      .set('user.d.ts', importer)
      .set('a.b.d.ts', 'export interface I { a: 1 }');
    found = breaksBetween(released, current);
  });

  for (const [index, [name, , , ...breaks]] of TYPE_CASES.entries()) {
    test(`${name} ${breaks.length > 0 ? 'is a break' : 'passes'}`, () => {
      const prefix = `case${index} `;
      const lines = found.filter((line) => line.startsWith(prefix));
      expect(lines).toEqual(breaks.map((line) => prefix + line));
    });
  }

  test('a removed entry is a break, and so is a change that another package brings in', () => {
    const others = found.filter((line) => !line.startsWith('case'));
    expect(others).toEqual(['a.b I.a: became required', 'gone.d.ts: was removed']);
  });

  test('a report with a name that does not resolve is refused', () => {
    const reports = new Map([['a.d.ts', 'export type T = Missing;']]);
    expect(() => breaksBetween(reports, reports)).toThrow(/does not compile.*Missing/);
  });
});

describe('commands', () => {
  type Build = (command: Command) => unknown;
  const flag =
    (flags: string, parse?: (text: string) => unknown): Build =>
    (command) =>
      command.addOption(parse ? new Option(flags).argParser(parse) : new Option(flags));
  const choices =
    (...list: string[]): Build =>
    (command) =>
      command.addOption(new Option('--a <a>').choices(list));
  const argument =
    (name: string): Build =>
    (command) =>
      command.argument(name);
  const nothing: Build = () => {};

  // biome-ignore format: one case to a line
  const cases: [name: string, before: Build, after: Build, ...breaks: string[]][] = [
    ['a removed command', (c) => c.command('a').command('b'), (c) => c.command('a'), 'p a b: was removed'],
    ['a removed alias', (c) => c.command('a').alias('b'), (c) => c.command('a'), 'p b: was removed'],
    ['a removed flag', flag('--a'), nothing, 'p --a: was removed'],
    ['a removed short flag', flag('-a, --all'), flag('--all'), 'p -a: was removed'],
    ['a flag made required', flag('--a <a>'), (c) => c.requiredOption('--a <a>'), 'p --a: became required'],
    ['a new required flag', nothing, (c) => c.requiredOption('--a <a>'), 'p --a: became required'],
    ['a switch that takes a value', flag('--a'), flag('--a [a]'), 'p --a: now takes a value'],
    ['a flag that became a switch', flag('--a <a>'), flag('--a'), 'p --a: no longer takes a value'],
    ['a removed choice', choices('x', 'y', 'z'), choices('x', 'y'), 'p --a: no longer takes z'],
    ['a choice that is left alone', flag('--a <on|off>'), flag('--a <on>'), 'p --a: no longer takes off'],
    ['a value limited to choices', flag('--a <a>'), choices('x', 'y'), 'p --a: narrowed from <a> to <x|y>'],
    ['a narrower range', flag('--a <n>', integer(1)), flag('--a <n>', integer(1, 9)), 'p --a: narrowed from <1..> to <1..9>'],
    ['a removed argument', argument('[a]'), nothing, 'p [a]: was removed'],
    ['an argument made required', argument('[a]'), argument('<a>'), 'p [a]: became required'],
    ['an argument that no longer repeats', argument('<a...>'), argument('<a>'), 'p <a...>: no longer repeats'],
    ['a new required argument', nothing, argument('<a>'), 'p <a>: is new and required'],

    ['a new command, flag and optional argument', nothing, (c) => c.option('--a').argument('[a]').command('b')],
    ['a new choice', choices('x', 'y'), choices('x', 'y', 'z')],
    ['a wider range', flag('--a <n>', integer(1, 9)), flag('--a <n>', integer(0))],
    ['a new name for a value', argument('<a>'), argument('[b...]')],
  ];

  for (const [name, before, after, ...breaks] of cases) {
    test(`${name} ${breaks.length > 0 ? 'is a break' : 'passes'}`, () => {
      const [released, current] = [new Command('p'), new Command('p')];
      before(released);
      after(current);
      expect(commandBreaks(programReport(released), programReport(current))).toEqual(breaks);
    });
  }

  test('a removed program is a break', () => {
    expect(breaksBetween(new Map([['p.json', '{"p":{}}']]), new Map())).toEqual(['p: was removed']);
  });
});

test('a report has all that the exports reach, and nothing private', () => {
  const checkout = mkdtempSync(join(tmpdir(), 'psmr-surface-'));
  onTestFinished(() => rmSync(checkout, { recursive: true }));
  const exports = { './b': { types: './index.d.ts' } };
  const files = {
    'apps/hidden/package.json': JSON.stringify({ name: '@psmr/hidden', private: true, exports }),
    'packages/a/package.json': JSON.stringify({ name: '@psmr/a', exports }),
    'packages/a/index.d.ts': `export { Inner as Outer, type Handle } from './inner.js';`,
    'packages/a/options.d.ts': 'export interface Options { b: 1 }',
    'packages/a/inner.d.ts': `
      import type { Socket } from 'node:net';
      interface Options { a: import('./options.js').Options }
      export interface Unreached {}
      export declare class Handle { constructor(a: Unreached); socket: Socket }
      /** A comment. */
      export declare class Inner { #private; private a; protected b: Unreached; constructor(o: Options) }
      export {};`,
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(checkout, path)), { recursive: true });
    writeFileSync(join(checkout, path), text);
  }

  const reports = reportsOf(checkout);
  expect([...reports.keys()]).toEqual(['a.b.d.ts']);
  expect(reports.get('a.b.d.ts')!.replace(/\s+/g, ' ').trim()).toBe(
    [
      '// @psmr/a/b, as "pnpm surface" reports it.',
      "import { Socket } from 'node:net';",
      'declare class Handle { socket: Socket; }',
      'declare class Inner { constructor(o: Options); }',
      'interface Options { a: Options_2; }',
      'interface Options_2 { b: 1; }',
      'export type { Handle };',
      'export { Inner as Outer };',
    ].join(' '),
  );
});

test('a report that differs, is missing or is left over is stale', () => {
  const stored = new Map(Object.entries({ same: '1', changed: '1', leftOver: '1' }));
  const fresh = new Map(Object.entries({ same: '1', changed: '2', missing: '1' }));
  expect(staleReports(stored, fresh)).toEqual(['changed', 'leftOver', 'missing']);
});
