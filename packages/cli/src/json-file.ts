import { InputError } from '@psmr/core';
import type { core, ZodType } from 'zod';
import { didYouMean } from './suggest.js';
import { readText, sourceName } from './text.js';

/**
 * Reads a JSON file, or standard input for `-`, and checks it. Use `z.strictObject`, so that an
 * unknown key is refused. An integer beyond 2⁵³ reaches the schema as a bigint.
 */
export async function readJson<T>(path: string, schema: ZodType<T>): Promise<T> {
  // Most commands read no JSON file, and should not wait for the parser to load.
  const { parseJson } = await import('./json-parser.js');
  const value = parseJson(await readText(path), sourceName(path));
  const result = schema.safeParse(value, { error: describe });
  if (result.success) return result.data;
  // A mistyped key also shows up as a missing one, which is the less useful of the two.
  const { issues } = result.error;
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]!;
  const place = issue.path.length > 0 ? `, at ${formatPath(issue.path)}` : '';
  throw new InputError('BAD_FILE', `${sourceName(path)}${place}: ${issue.message}`);
}

function describe(issue: core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') {
    const known = Object.keys((issue.inst as core.$ZodObject)._zod.def.shape);
    const key = issue.keys[0]!;
    return `unknown key "${key}"${didYouMean(key, known) || `; use ${known.join(', ')}`}`;
  }
  if (issue.input === undefined) return 'this key is missing; add it';
  if (issue.code === 'invalid_type' && typeof issue.input === 'bigint') {
    if (issue.expected === 'number') return `${issue.input} is too large; stay below 2^53`;
  }
  return undefined;
}

function formatPath(path: readonly PropertyKey[]): string {
  const steps = path.map((step) => (typeof step === 'number' ? `[${step}]` : `.${String(step)}`));
  return steps.join('').replace(/^\./, '');
}
