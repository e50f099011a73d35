// Parsers for commander's options and arguments. Each throws commander's InvalidArgumentError, whose
// message says what was expected; commander adds which option it was.

import { formatAddress, parseAddress } from '@psmr/core';
import { InvalidArgumentError } from 'commander';

const QUANTITY = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z%]*)$/;
const UNIT_MS: Record<string, number> = {
  ms: 1,
  s: 1000,
  sec: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};

/** Makes a parser of whole numbers from `min` to `max`. It reads `100_000` and `1e5` too. */
export function integer(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  return (text) => {
    const wellFormed = /^[+-]?\d+(_\d+)*(e\d+)?$/i.test(text.trim());
    const value = wellFormed ? Number(text.replaceAll('_', '')) : Number.NaN;
    if (Number.isSafeInteger(value) && value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a whole number ${range}.`);
  };
}

/** Reads a share from 0 to 1, such as `0.25` or `25%`. */
export function share(text: string): number {
  const { amount, unit } = quantity(text);
  const value = unit === '%' ? amount / 100 : amount;
  if ((unit === '' || unit === '%') && value <= 1) return value;
  throw new InvalidArgumentError('Give a share from 0 to 1, such as 0.25 or 25%.');
}

/** Reads `500ms`, `5s`, `2m`, `1h` or `7d` as whole milliseconds, at least 1. */
export function duration(text: string): number {
  const { amount, unit } = quantity(text);
  const ms = Math.round(amount * Number(UNIT_MS[unit]));
  if (Number.isSafeInteger(ms) && ms >= 1) return ms;
  throw new InvalidArgumentError(
    'Give a time of 1ms or more with its unit: 500ms, 5s, 2m, 1h, 7d.',
  );
}

/** Reads a size as bytes. Every unit is a power of 1,024, so `2gb` and `2G` both mean `2GiB`. */
export function size(text: string): number {
  const { amount, unit } = quantity(text);
  const match = /^(?:([kmgt])(?:i?b?)|b?)$/.exec(unit);
  const power = match?.[1] ? 'kmgt'.indexOf(match[1]) + 1 : 0;
  const bytes = power === 0 ? amount : Math.round(amount * 1024 ** power);
  if (match && Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError('Give a size such as 4096, 64KiB, 512MiB or 2GiB.');
}

/** Reads `HOST:PORT` addresses set apart by commas or spaces, and drops repeats. */
export function addressList(text: string): string[] {
  const entries = text
    .replace(/\s*:\s*/g, ':')
    .split(/[\s,;]+/)
    .filter(Boolean);
  if (entries.length === 0) throw new InvalidArgumentError('Give at least one HOST:PORT.');
  try {
    return [...new Set(entries.map((entry) => formatAddress(parseAddress(entry))))];
  } catch (error) {
    throw new InvalidArgumentError((error as Error).message);
  }
}

function quantity(text: string): { amount: number; unit: string } {
  const match = QUANTITY.exec(text.trim().toLowerCase());
  return { amount: Number(match?.[1]), unit: match?.[2] ?? '' };
}
