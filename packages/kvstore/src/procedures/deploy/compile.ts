// What a leader makes of a bundle before it logs it.

import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { BUNDLE_HEADER } from '../../wire.js';
import { type Insertion, meterInsertions } from '../fuel/rewriter.js';
import { parseModule } from '../fuel/syntax.js';
import { type Lines, linesOf } from './lines.js';
import { mutableStateIn } from './mutable-state.js';
import { Origins } from './origins.js';

const SOURCE_MAP = '\n//# sourceMappingURL=data:application/json;base64,';

/** The body of a metered module, which is stored as JSON under deflate. */
export interface Compiled {
  readonly code: string;
  readonly lines: Lines;
}

/** Takes the source map off the end of a bundle. It is no part of the version. */
export function splitBundle(bundle: Buffer): { text: Buffer; map: string | undefined } {
  const at = bundle.lastIndexOf(SOURCE_MAP);
  const map = at < 0 ? '' : bundle.toString('latin1', at + SOURCE_MAP.length);
  if (at < 0 || /[^\w+/=]/.test(map.trimEnd())) return { text: bundle, map: undefined };
  return { text: bundle.subarray(0, at + 1), map: Buffer.from(map, 'base64').toString() };
}

export function checkHeader(text: string): void {
  if (text.startsWith(`${BUNDLE_HEADER}\n`)) return;
  throw new Error(`its first line is not "${BUNDLE_HEADER}"; bundle it with @psmr/sdk/procedures`);
}

export function compile(
  text: string,
  map: string | undefined,
): { body: Buffer; warnings: string[] } {
  checkHeader(text);
  const program = parseModule(text);
  const origins = new Origins(text, map);
  const insertions = meterInsertions(text, program);
  const compiled: Compiled = {
    code: withInsertions(text, insertions),
    lines: linesOf(origins, insertions),
  };
  return {
    body: deflateRawSync(JSON.stringify(compiled)),
    warnings: mutableStateIn(program, origins),
  };
}

export function unpack(body: Buffer): Compiled {
  return JSON.parse(inflateRawSync(body).toString());
}

function withInsertions(text: string, insertions: readonly Insertion[]): string {
  const parts: string[] = [];
  let copied = 0;
  for (const { at, text: inserted } of insertions) {
    parts.push(text.slice(copied, at), inserted);
    copied = at;
  }
  return parts.join('');
}
