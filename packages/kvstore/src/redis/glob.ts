import type { Span } from '../memory/key.js';

const [STAR, ANY, OPEN, CLOSE, NOT, DASH, ESCAPE] = Buffer.from('*?[]^-\\');

/** A Redis pattern: `*`, `?`, `[a-z]`, `[^a]` and `\`. */
export class Glob {
  /** For each place a table of the bytes that it accepts, or nothing for a star. */
  private readonly places: (Uint8Array | undefined)[] = [];
  private readonly matchesEmpty: boolean;

  constructor(pattern: Uint8Array) {
    // As in Redis, where `**` does not match the empty key.
    this.matchesEmpty = pattern.length === 0 || (pattern.length === 1 && pattern[0] === STAR);
    for (let at = 0; at < pattern.length; at++) {
      const accepted = pattern[at] === STAR ? undefined : new Uint8Array(256);
      this.places.push(accepted);
      if (!accepted) continue;
      if (pattern[at] === ANY) accepted.fill(1);
      else if (pattern[at] === OPEN) at = readClass(pattern, at + 1, accepted);
      else accepted[pattern[pattern[at] === ESCAPE && at + 1 < pattern.length ? ++at : at]!] = 1;
    }
  }

  /** Only the latest star is ever tried again, so the time is at most the product of the lengths. */
  matches({ bytes, at: start, end }: Span): boolean {
    if (start === end) return this.matchesEmpty;
    const { places } = this;
    let place = 0;
    let retryPlace = -1;
    let retryAt = start;
    for (let at = start; at < end; ) {
      if (place < places.length && !places[place]) {
        retryPlace = ++place;
        retryAt = at;
        if (place === places.length) return true;
      } else if (places[place]?.[bytes[at]!]) {
        place++;
        at++;
      } else if (retryPlace < 0) {
        return false;
      } else {
        place = retryPlace;
        at = ++retryAt;
      }
    }
    while (place < places.length && !places[place]) place++;
    return place === places.length;
  }
}

/** What every key that matches the pattern begins with. */
export function literalStartOf(pattern: Uint8Array): Uint8Array {
  const start: number[] = [];
  for (let at = 0; at < pattern.length && ![STAR, ANY, OPEN].includes(pattern[at]); at++) {
    start.push(pattern[pattern[at] === ESCAPE && at + 1 < pattern.length ? ++at : at]!);
  }
  return Uint8Array.from(start);
}

/** Returns where the class ends. One that is never closed takes the rest of the pattern. */
function readClass(pattern: Uint8Array, start: number, accepted: Uint8Array): number {
  const negated = pattern[start] === NOT;
  const mark = negated ? 0 : 1;
  accepted.fill(1 - mark);
  let at = negated ? start + 1 : start;
  for (; at < pattern.length && pattern[at] !== CLOSE; at++) {
    if (pattern[at] === ESCAPE && at + 1 < pattern.length) {
      accepted[pattern[++at]!] = mark;
    } else if (pattern[at + 1] === DASH && at + 2 < pattern.length) {
      const ends = [pattern[at]!, pattern[at + 2]!];
      accepted.fill(mark, Math.min(...ends), Math.max(...ends) + 1);
      at += 2;
    } else {
      accepted[pattern[at]!] = mark;
    }
  }
  return at;
}
