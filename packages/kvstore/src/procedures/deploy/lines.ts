import type { Insertion } from '../fuel/rewriter.js';
import type { Origins } from './origins.js';

/** Where in the rewritten text each line of the user's files begins, in order. */
export type Lines = readonly (readonly [offset: number, place: string])[];

export function linesOf(origins: Origins, insertions: readonly Insertion[]): Lines {
  const lines: [number, string][] = [];
  let next = 0;
  let shift = 0;
  for (const { at, place } of origins.list) {
    if (place === lines.at(-1)?.[1]) continue;
    while (next < insertions.length && insertions[next]!.at < at)
      shift += insertions[next++]!.text.length;
    lines.push([at + shift, place]);
  }
  return lines;
}

/** The first of these offsets that lies in the user's own files. */
export function placeOf(lines: Lines, offsets: readonly number[]): string | undefined {
  return offsets.map((offset) => lines.findLast(([start]) => start <= offset)?.[1]).find(Boolean);
}
