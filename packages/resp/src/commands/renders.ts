// The forms of reply that several commands share.

import type { PsmrError, Reader } from '@psmr/core';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Render } from '../upstream/results.js';

export function bulk(text: string): Render {
  return (out) => out.bulk(text);
}

export function status(text: string): Render {
  return (out) => out.status(text);
}

export function failure(error: PsmrError): Render {
  return (out) => out.error(error);
}

export const ok: Render = status('OK');

export const okIfDone: Render = (out, results) => {
  results.next();
  out.status('OK');
};

export function writeValue(out: ReplyWriter, result: Reader): void {
  if (result.nil()) out.nil();
  else out.bulkFrom(result, result.bin(), result.at);
}

export const value: Render = (out, results) => writeValue(out, results.next());

export const integer: Render = (out, results) => out.integer(results.next().bigint());

export const countTrue: Render = (out, results, count) => {
  let total = 0;
  for (let i = 0; i < count; i++) if (results.next().boolean()) total++;
  out.integer(total);
};
