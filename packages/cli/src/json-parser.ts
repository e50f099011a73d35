import { InputError } from '@psmr/core';

const DEPTH_MAX = 64;
const SPACE = /[ \t\n\r]*/y;
const NUMBER = /-?(?:0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?(?![\d.])/y;
const WORD = /true|false|null/y;
const STRING_STOP = /["\\\n]/g;

/**
 * Reads strict JSON. It stands in for `JSON.parse`, which names no line, keeps the last of two
 * equal keys and rounds large integers. Here those integers become bigints.
 */
export class JsonParser {
  private readonly text: string;
  private readonly source: string;
  private at = 0;

  constructor(text: string, source: string) {
    this.text = text;
    this.source = source;
  }

  parse(): unknown {
    const value = this.value(0);
    if (this.peek() !== undefined) throw this.expected('the end of the file');
    return value;
  }

  private value(depth: number): unknown {
    if (depth > DEPTH_MAX) throw this.error(`nested over ${DEPTH_MAX} deep; flatten it`);
    if (this.take('{')) return this.object(depth + 1);
    if (this.take('[')) return this.array(depth + 1);
    if (this.peek() === '"') return this.string();
    const word = this.match(WORD);
    return word ? JSON.parse(word[0]) : this.number();
  }

  private object(depth: number): object {
    const entries = new Map<string, unknown>();
    if (this.take('}')) return {};
    do {
      if (this.peek() !== '"') throw this.expected('a key in double quotes');
      const key = this.string();
      if (entries.has(key)) throw this.error(`the key "${key}" appears twice; keep one`);
      if (!this.take(':')) throw this.expected('":"');
      entries.set(key, this.value(depth));
    } while (this.takeComma('}'));
    return Object.fromEntries(entries);
  }

  private array(depth: number): unknown[] {
    const items: unknown[] = [];
    if (this.take(']')) return items;
    do items.push(this.value(depth));
    while (this.takeComma(']'));
    return items;
  }

  private takeComma(closer: string): boolean {
    if (this.take(closer)) return false;
    if (!this.take(',')) throw this.expected(`"," or "${closer}"`);
    if (this.peek() === closer) throw this.error(`a comma comes before "${closer}"; remove it`);
    return true;
  }

  private string(): string {
    STRING_STOP.lastIndex = this.at + 1;
    let stop = STRING_STOP.exec(this.text);
    for (; stop?.[0] === '\\'; stop = STRING_STOP.exec(this.text)) STRING_STOP.lastIndex++;
    if (stop?.[0] !== '"') throw this.error('a string does not end on its line; close it');
    let value: string;
    try {
      value = JSON.parse(this.text.slice(this.at, stop.index + 1));
    } catch {
      throw this.error('a string has a bad escape or a control character; write \\\\ or \\t');
    }
    if (/\p{Cs}/u.test(value)) throw this.error('a string has half a surrogate pair; complete it');
    this.at = stop.index + 1;
    return value;
  }

  private number(): number | bigint {
    const match = this.match(NUMBER);
    if (!match) throw this.expected('a JSON value');
    const [text, fraction, exponent] = match;
    const value = Number(text);
    if (Math.abs(value) <= Number.MAX_SAFE_INTEGER) return value;
    if (!fraction && !exponent && text.length <= 64) return BigInt(text);
    throw this.error(`${text} cannot be read exactly; write it in full, in at most 63 digits`);
  }

  private match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    const match = pattern.exec(this.text);
    if (match) this.at = pattern.lastIndex;
    return match;
  }

  private peek(): string | undefined {
    this.match(SPACE);
    return this.text[this.at];
  }

  private take(character: string): boolean {
    const found = this.peek() === character;
    if (found) this.at++;
    return found;
  }

  private expected(what: string): InputError {
    const rest = this.text.slice(this.at, this.at + 20).split('\n')[0]!;
    if (/^(\/[/*]|#)/.test(rest)) return this.error('JSON has no comments; remove this one');
    const code = rest.charCodeAt(0);
    const odd = code > 126 ? ` (it starts with U+${code.toString(16).padStart(4, '0')})` : '';
    return this.error(`expected ${what} but found ${rest || 'the end of the file'}${odd}`);
  }

  private error(cause: string): InputError {
    const line = this.text.slice(0, this.at).split('\n').length;
    return new InputError('BAD_JSON', `${this.source}, line ${line}: ${cause}`);
  }
}
