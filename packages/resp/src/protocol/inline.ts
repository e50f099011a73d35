// Inline requests are lines of words, as typed into telnet, with the quoting of redis-cli.

import { memoryOf } from '@psmr/core';
import type { Arguments } from './arguments.js';
import { HttpRequest, ProtocolError } from './errors.js';
import { respLimits } from './limits.js';

const BLANKS = /[ \t\r\v\f]*/y;
const WORD = /([^ \t\r"']*)(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\'|\\(?!'))*)')?(?=[ \t\r\v\f]|$)/sy;
const HTTP = /^(?:(?:post|host:)(?:\s|$)|(?!set )[a-z]+ (?:[/*]|https?:)\S* HTTP\/\d\.\d\r$)/i;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };

const words = Buffer.allocUnsafeSlow(respLimits.inlineBytesMax);
const memory = memoryOf(words);

export function splitInline(line: Uint8Array, args: Arguments): void {
  const text = Buffer.from(line).toString('latin1');
  if (HTTP.test(text)) throw new HttpRequest();
  args.begin(memory);
  for (let at = skipBlanks(text, 0), length = 0; at < text.length; ) {
    WORD.lastIndex = at;
    const match = WORD.exec(text);
    if (!match) throw new ProtocolError('unbalanced quotes in request');
    if (args.count === respLimits.argumentsMax) throw new ProtocolError('too big inline request');
    const [whole, bare, doubleQuoted = '', singleQuoted = ''] = match;
    const word = bare + decodeEscapes(doubleQuoted) + singleQuoted.replaceAll("\\'", "'");
    args.add(length, length + word.length);
    length += words.write(word, length, 'latin1');
    at = skipBlanks(text, at + whole.length);
  }
}

function skipBlanks(text: string, at: number): number {
  BLANKS.lastIndex = at;
  BLANKS.test(text);
  return BLANKS.lastIndex;
}

function decodeEscapes(text: string): string {
  return text.replace(
    /\\(?:x([\da-fA-F]{2})|(.))/gs,
    (_all, hex: string | undefined, other: string) =>
      hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPES[other] ?? other),
  );
}
