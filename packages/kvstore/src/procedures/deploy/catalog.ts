// The deployed modules, as the one bundle that snapshots hold. Code that the first release deployed is its
// own bundle for as long as it is alone. Otherwise the bundle is `CATALOG_HEADER` and then the modules.

import { InputError, Reader, Writer } from '@psmr/core';
import { checkSize, storeLimits } from '../../wire.js';
import { quote } from '../text.js';
import { type Bundle, bundleOf } from './code.js';

const CATALOG_HEADER = Buffer.from('// psmr procedures 2\n');

/** A module as a leader logs it. */
export interface Installation {
  /** Empty for the unnamed module. */
  readonly name: string;
  /** Of the bundle that was deployed. */
  readonly version: Buffer;
  /** In order. */
  readonly procedures: readonly string[];
  /** What `compile` gave, or else the text of a bundle as the first release logged it. */
  readonly body: Buffer;
}

export interface Module extends Installation {
  /** Its place in the tally, which it keeps while others come and go. */
  readonly number: number;
  readonly metered: boolean;
}

export function isCatalog({ source }: Bundle): boolean {
  return source.subarray(0, CATALOG_HEADER.length).equals(CATALOG_HEADER);
}

/** Only loading tells the names of its procedures. */
export function unmeteredModule({ source, version }: Bundle): Module {
  return { name: '', version, procedures: [], body: source, number: 0, metered: false };
}

export function writeInstallation(
  out: Writer,
  { name, version, procedures, body }: Installation,
): void {
  out.string(name);
  out.bin(version);
  writeStrings(out, procedures);
  out.bin(body);
}

export function readInstallation(input: Reader): Installation {
  return {
    name: input.string(),
    version: input.binCopy(),
    procedures: readStrings(input),
    body: input.binCopy(),
  };
}

export function writeStrings(out: Writer, strings: readonly string[]): void {
  out.arrayHeader(strings.length);
  for (const text of strings) out.string(text);
}

export function readStrings(input: Reader): string[] {
  const strings: string[] = [];
  for (let left = input.arrayLength(); left > 0; left--) strings.push(input.string());
  return strings;
}

export function modulesOf(bundle: Bundle | undefined): Module[] {
  if (!bundle) return [];
  if (!isCatalog(bundle)) return [unmeteredModule(bundle)];
  const modules: Module[] = [];
  for (const input = new Reader(bundle.source.subarray(CATALOG_HEADER.length)); !input.done; ) {
    modules.push({ number: input.uint(), metered: input.boolean(), ...readInstallation(input) });
  }
  return modules;
}

export function catalogOf(modules: readonly Module[]): Bundle | undefined {
  if (modules.length === 0) return undefined;
  if (modules.length === 1 && !modules[0]!.metered) return bundleOf(modules[0]!.body);
  const out = new Writer();
  out.raw(CATALOG_HEADER);
  for (const module of modules.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    out.uint(module.number);
    out.boolean(module.metered);
    writeInstallation(out, module);
  }
  checkSize('all the deployed code, compressed,', out.length, storeLimits.codeBytesMax);
  return bundleOf(out.written());
}

/** Returns the module that takes the place of any of its name, or throws if it cannot stand beside the others. */
export function placed(modules: readonly Module[], added: Installation, metered: boolean): Module {
  const others = modules.filter(({ name }) => name !== added.name);
  for (const other of others) {
    const clash = added.procedures.find((name) => other.procedures.includes(name));
    if (clash === undefined) continue;
    throw new InputError(
      'BAD_PROCEDURES',
      `${quote(clash)} already belongs to ${titleOf(other.name)}; rename it, or take it out of that module first`,
    );
  }
  let number = added.name === '' ? 0 : 1;
  while (others.some((other) => other.number === number)) number++;
  if (number === storeLimits.modulesMax) {
    throw new InputError(
      'TOO_LARGE',
      `there are ${number - 1} named modules already; undeploy one`,
    );
  }
  const earlier = modules.find(({ name }) => name === added.name);
  return { ...added, number: earlier?.number ?? number, metered };
}

export function titleOf(name: string): string {
  return name === '' ? 'the unnamed module' : `the module ${quote(name)}`;
}
