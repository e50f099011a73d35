import { InputError } from '@psmr/core';
import { printParseErrorCode, visit } from 'jsonc-parser';

const DEPTH_MAX = 64;
const INTEGER_LENGTH_MAX = 64;
const BAD_STRING = 'a string has a bad escape or a control character; write \\\\ or \\t';

type ErrorName = ReturnType<typeof printParseErrorCode>;

const STRING_ERRORS: Partial<Record<ErrorName, string>> = {
  UnexpectedEndOfString: 'a string does not end on its line; close it',
  InvalidUnicode: BAD_STRING,
  InvalidEscapeCharacter: BAD_STRING,
  InvalidCharacter: BAD_STRING,
};

/** An object or an array that is being read. An object has a key for each of its values. */
interface Container {
  readonly keys?: Set<string>;
  readonly values: unknown[];
}

/**
 * Reads strict JSON. It stands in for `JSON.parse`, which names no line, keeps the last of two
 * equal keys and rounds large integers. Here those integers become bigints.
 */
export function parseJson(text: string, source: string): unknown {
  const root: Container = { values: [] };
  const open = [root];
  const innermost = (): Container => open.at(-1)!;

  const refuse = (offset: number, cause: string): never => {
    const line = text.slice(0, offset).split('\n').length;
    throw new InputError('BAD_JSON', `${source}, line ${line}: ${cause}`);
  };
  const checkDepth = (offset: number): void => {
    if (open.length - 1 > DEPTH_MAX) refuse(offset, `nested over ${DEPTH_MAX} deep; flatten it`);
  };
  const begin = (offset: number, keys?: Set<string>): void => {
    checkDepth(offset);
    open.push({ keys, values: [] });
  };
  const end = (): void => {
    const { keys, values } = open.pop()!;
    const entries = keys && [...keys].map((key, index) => [key, values[index]]);
    innermost().values.push(entries ? Object.fromEntries(entries) : values);
  };
  const checkString = (value: string, offset: number): void => {
    if (/\p{Cs}/u.test(value)) refuse(offset, 'a string has half a surrogate pair; complete it');
  };
  const largeInteger = (digits: string, offset: number): bigint =>
    /^-?\d+$/.test(digits) && digits.length <= INTEGER_LENGTH_MAX
      ? BigInt(digits)
      : refuse(offset, `${digits} cannot be read exactly; write it in full, in at most 63 digits`);

  visit(
    text,
    {
      onObjectBegin: (offset) => begin(offset, new Set()),
      onArrayBegin: (offset) => begin(offset),
      onObjectEnd: end,
      onArrayEnd: end,
      onObjectProperty(key, offset) {
        const keys = innermost().keys!;
        checkString(key, offset);
        if (keys.has(key)) refuse(offset, `the key "${key}" appears twice; keep one`);
        keys.add(key);
      },
      onLiteralValue(value: unknown, offset, length) {
        checkDepth(offset);
        if (typeof value === 'string') checkString(value, offset);
        const isLarge = typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
        innermost().values.push(
          isLarge ? largeInteger(text.slice(offset, offset + length), offset) : value,
        );
      },
      onError(code, offset) {
        const previous = text.slice(0, offset).trimEnd().at(-1);
        const rest = text.slice(offset, offset + 20).split('\n')[0]!;
        const expected = expectedAfter(previous, innermost(), innermost() === root);
        refuse(
          offset,
          STRING_ERRORS[printParseErrorCode(code)] ?? describe(previous, rest, expected),
        );
      },
    },
    { disallowComments: true },
  );
  return root.values[0];
}

/** The library calls any stray text an invalid symbol, so what was due comes from the context. */
function expectedAfter(
  previous: string | undefined,
  { keys, values }: Container,
  atTop: boolean,
): string {
  if (atTop) return values.length > 0 ? 'the end of the file' : 'a JSON value';
  if (!keys) return previous === '[' || previous === ',' ? 'a JSON value' : '"," or "]"';
  if (keys.size > values.length) return previous === ':' ? 'a JSON value' : '":"';
  return previous === '{' || previous === ',' ? 'a key in double quotes' : '"," or "}"';
}

function describe(previous: string | undefined, rest: string, expected: string): string {
  if (/^(\/[/*]|#)/.test(rest)) return 'JSON has no comments; remove this one';
  if (previous === ',' && /^[\]}]/.test(rest))
    return `a comma comes before "${rest[0]}"; remove it`;
  return `expected ${expected} but found ${rest || 'the end of the file'}${oddCharacterIn(rest)}`;
}

/** Names a no-break space, a curly quote or the like in the first word, since it is hard to see. */
function oddCharacterIn(text: string): string {
  const [word, character] = /^\w*([^\0-~])/.exec(text) ?? [];
  if (!character) return '';
  const code = character.charCodeAt(0).toString(16).padStart(4, '0');
  return ` (it ${word === character ? 'starts with' : 'has'} U+${code})`;
}
