// Stands in for @psmr/paxos, so that one process can try many mutants. No file is changed.

import { readdirSync, readFileSync } from 'node:fs';
import * as core from '@psmr/core';
import type * as original from '@psmr/paxos';
import { full } from 'acorn-walk';
import { transformSync } from 'esbuild';
import { type Mutant, parseModule } from './mutants.js';

type Factory = (module: object, require: (path: string) => unknown, spend: () => void) => void;

const BUILT = new URL('../../../../packages/paxos/dist/', import.meta.url);

export const sources = new Map(
  readdirSync(BUILT)
    .filter((file) => file.endsWith('.js'))
    .map((file) => [file, readFileSync(new URL(file, BUILT), 'utf8')]),
);
const factories = new Map([...sources].map(([file, source]) => [file, compile(source)]));

export let Paxos: typeof original.Paxos;
export let parseMessage: typeof original.parseMessage;

/** Counts turns of loops. Unlike a timer, it ends an endless one alike on any machine. */
export const meter = { steps: 0, stepsMax: Number.POSITIVE_INFINITY };

/** From now on, the two exports above are those of this mutant, or of the original. */
export function install(mutant?: Mutant): void {
  const modules = new Map<string, { exports?: unknown }>();
  const require = (path: string): unknown => {
    if (path === '@psmr/core') return core;
    const file = path.replace('./', '');
    if (!modules.has(file)) {
      const module = {};
      modules.set(file, module);
      const factory = file === mutant?.file ? compile(mutant.source) : factories.get(file);
      core.invariant(factory, 'Paxos imports only core and its own files');
      factory(module, require, spend);
    }
    // Plain properties are faster than the getters that esbuild exports.
    return { ...(modules.get(file)?.exports as object) };
  };
  ({ Paxos, parseMessage } = require('./index.js') as typeof original);
}

function spend(): void {
  if (++meter.steps > meter.stepsMax) throw new Error('it does not end');
}

function compile(source: string): Factory {
  const insertions: [offset: number, text: string][] = [];
  full(parseModule(source), (node) => {
    if (
      node.type === 'WhileStatement' ||
      node.type === 'ForStatement' ||
      node.type === 'ForOfStatement'
    ) {
      insertions.push([node.body.start, '{ spend();'], [node.body.end, '}']);
    }
  });
  let metered = source;
  for (const [offset, text] of insertions.sort(([a], [b]) => b - a)) {
    metered = metered.slice(0, offset) + text + metered.slice(offset);
  }
  const { code } = transformSync(metered, { format: 'cjs' });
  return new Function('module', 'require', 'spend', `'use strict'; ${code}`) as Factory;
}
