import type { Native, Price } from './built-in-prices.js';
import { ELEMENT, type Meter } from './meter.js';
import { PatternSteps } from './pattern-steps.js';

const MATCH = 600;
const PATTERNS_MAX = 1024;
/** Groups are compiled by recursion. */
const NESTING_MAX = 100;

interface Known {
  readonly steps: PatternSteps;
  /** A search begins at `lastIndex`. */
  readonly resumes: boolean;
}

/** Every use of a regular expression, by a string's methods too, goes through `exec` once that is replaced. */
export function priceOfExec(): Price {
  const patterns = new Map<string, PatternSteps>();
  const known = new WeakMap<object, Known>();
  const learn = (pattern: RegExp, meter: Meter): Known => {
    const { source, flags } = pattern;
    const id = `${flags}/${source}`;
    if (nestingOf(source) > NESTING_MAX) meter.runOut('stack');
    if (patterns.size === PATTERNS_MAX) patterns.clear();
    if (!patterns.has(id)) patterns.set(id, new PatternSteps(source, flags));
    return known
      .set(pattern, { steps: patterns.get(id)!, resumes: /[gy]/.test(flags) })
      .get(pattern)!;
  };
  return {
    before(meter, self, args) {
      const pattern = self as RegExp;
      const text = `${args[0]}`;
      args[0] = meter.touch(text);
      meter.burn(MATCH);
      meter.probeStack();
      meter.matched = true;
      const { steps, resumes } = known.get(pattern) ?? learn(pattern, meter);
      steps.search(text, resumes ? Math.max(0, Math.trunc(pattern.lastIndex) || 0) : 0, meter);
    },
  };
}

/** With `exec` replaced, the engine's own `split` would call it once for each character. This one searches. */
export function splitIn({ RegExp: Pattern, Array: List }: typeof globalThis, meter: Meter): Native {
  return function split(this: unknown, given, limit) {
    const { source, flags } = this as RegExp;
    const finder = new Pattern(source, `${flags.replace(/[gy]/g, '')}g`);
    const text = `${given}`;
    const parts = new List<string | undefined>();
    const countMax = limit === undefined ? 2 ** 32 - 1 : Number(limit) >>> 0;
    if (text === '' && finder.exec(text)) return parts;
    let start = 0;
    for (
      let match = text && finder.exec(text);
      match && parts.length < countMax;
      match = finder.exec(text)
    ) {
      if (match.index === text.length) break;
      if (finder.lastIndex > start) {
        meter.burn(ELEMENT * match.length);
        parts.push(text.slice(start, match.index));
        for (let group = 1; group < match.length; group++) parts.push(match[group]);
        start = finder.lastIndex;
      } else finder.lastIndex += /[uv]/.test(flags) && text.codePointAt(start)! > 0xffff ? 2 : 1;
    }
    parts.push(text.slice(start));
    parts.length = Math.min(parts.length, countMax);
    return parts;
  };
}

function nestingOf(pattern: string): number {
  let [depth, deepest] = [0, 0];
  for (const [token] of pattern.matchAll(/\\.|\[(?:\\.|[^\]\\])*\]|[()]/gs)) {
    if (token === '(') deepest = Math.max(deepest, ++depth);
    else if (token === ')') depth--;
  }
  return deepest;
}
