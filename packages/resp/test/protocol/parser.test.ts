import { memoryOf } from '@psmr/core';
import { expect, test } from 'vitest';
import { HttpRequest, ProtocolError } from '../../src/protocol/errors.js';
import { INCOMPLETE, Parser } from '../../src/protocol/parser.js';
import { diceOf, encode } from '../harness.js';

const parser = new Parser();

/** The text lies between other bytes, which must make no difference. */
function parse(text, trusted = true, after = '\r\n') {
  const memory = memoryOf(Buffer.from(`*$${text}${after}`, 'latin1'));
  try {
    const end = parser.parse(memory, 2, 2 + text.length, trusted);
    if (end === INCOMPLETE) return { needed: parser.neededBytes };
    const words = Array.from({ length: parser.args.count }, (_, i) => parser.args.text(i));
    return { words, length: end - 2 };
  } catch (error) {
    if (!(error instanceof ProtocolError || error instanceof HttpRequest)) throw error;
    return { error: error.message };
  }
}

function randomRequest({ below, pick }) {
  const word = () => Array.from({ length: below(13) }, () => pick([...'a*$\r\n\0\xff1'])).join('');
  return Array.from({ length: 1 + below(11) }, word);
}

test('a request is found once all of it has come, and never asks for more than it has', () => {
  for (let seed = 0; seed < 30; seed++) {
    const words = randomRequest(diceOf(seed));
    const text = encode(words);
    expect(parse(`${text}*1`), `seed ${seed}`).toEqual({ words, length: text.length });
    for (let length = 1; length < text.length; length++) {
      const { needed } = parse(text.slice(0, length));
      expect(needed > length && needed <= text.length, `seed ${seed} at ${length}`).toBe(true);
    }
  }
});

test('garbled input is refused, awaited or parsed, by its own bytes alone', () => {
  const kinds = new Set();
  for (let seed = 0; seed < 2000; seed++) {
    const dice = diceOf(seed);
    const characters = [
      ...dice.pick([encode(['SET', 'key', 'a value']), 'SET "a\\x00" \'b\'\r\n']),
    ];
    for (let left = 1 + dice.below(3); left > 0; left--) {
      characters.splice(
        dice.below(characters.length),
        dice.below(3),
        dice.pick([...'*$-09\r\n"\'\\ \v']),
      );
    }
    const text = characters.join('');
    const outcome = parse(text);
    expect(parse(text, true, '\n$1'), `seed ${seed}`).toEqual(outcome);
    expect(outcome.length ?? 0, `seed ${seed}`).toBeLessThanOrEqual(text.length);
    kinds.add(Object.keys(outcome)[0]);
  }
  expect(kinds.size).toBe(3);
});

test.each([
  ['too many arguments', '*16385\r\n', true, /at most 16384 arguments/],
  ['a huge argument', '*1\r\n$999999999\r\n', true, /at most \d+ bytes/],
  ['an endless length', `*1\r\n$${'1'.repeat(30)}`, true, /invalid bulk length/],
  ['a length that is too short', '*1\r\n$1\r\nab\r\n', true, /longer than its stated length/],
  ['an endless line', 'a'.repeat(65_536), true, /too big inline/],
  ['a line of too many words', `${'a '.repeat(20_000)}\n`, true, /too big inline/],
  ['a long open quote', `a "${'\\"'.repeat(30_000)}\n`, true, /unbalanced/],
  ['many arguments before AUTH', '*11\r\n', false, /unauthenticated multibulk/],
  ['a long argument before AUTH', '*1\r\n$16385\r\n', false, /unauthenticated bulk/],
])('%s is refused before any more is read', (_what, text, trusted, message) => {
  expect(parse(text, trusted).error).toMatch(message);
});
