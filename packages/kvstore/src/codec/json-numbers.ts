import { malformed } from '../wire.js';

const SUSPECT = /\d{16}|\d[eE]\+?\d{3}/;
const STRINGS_AND_NUMBERS = /"|-?\d[\d.eE+-]*|\\./g;

/** Refuses JSON with a whole number that would come out of `JSON.parse` as another. */
export function checkJsonNumbers(json: string): void {
  if (!SUSPECT.test(json)) return;
  let inString = false;
  for (const [token] of json.matchAll(STRINGS_AND_NUMBERS)) {
    if (token === '"') inString = !inString;
    if (inString || !/\d$/.test(token) || survives(token)) continue;
    throw malformed(
      `a JSON number cannot hold ${token.slice(0, 40)}; put it in quotes, and read it with BigInt`,
    );
  }
}

function survives(literal: string): boolean {
  const number = Number(literal);
  if (!Number.isFinite(number)) return Number.isNaN(number);
  return (
    !/^-?\d{16,}$/.test(literal) || `${number}` === literal || BigInt(number) === BigInt(literal)
  );
}
