import { InputError, type PsmrError } from '@psmr/core';

/** An error in Redis's words. Its code is the reply's first word, by which clients tell its kind. */
export class ReplyError extends InputError {}

/** The stream cannot be understood from here on. */
export class ProtocolError extends ReplyError {
  constructor(message: string) {
    super('ERR', `Protocol error: ${message}`);
  }
}

/** A web page can make a browser send one here, and its body would otherwise run as commands. */
export class HttpRequest extends InputError {
  constructor() {
    super('HTTP', 'dropped an HTTP request that was sent to the Redis port');
  }
}

export function refusal(message: string): ReplyError {
  return new ReplyError('ERR', message);
}

export function syntaxError(): ReplyError {
  return refusal('syntax error');
}

export function arityError(name: string): ReplyError {
  return refusal(`wrong number of arguments for '${name}' command`);
}

export const NOT_AN_INTEGER = 'value is not an integer or out of range';

const wordings = new Map([
  ['NOT_AN_INTEGER', `ERR ${NOT_AN_INTEGER}`],
  ['OVERFLOW', 'ERR increment or decrement would overflow'],
  ['NO_SUCH_KEY', 'ERR no such key'],
  ['STORE_FULL', "OOM command not allowed when used memory > 'maxmemory'."],
]);

/** The text of the reply, with a character for each byte. */
export function wordingOf(error: PsmrError): string {
  const { code, message } = error;
  if (error instanceof ReplyError) return `${code} ${message}`;
  return wordings.get(code) ?? Buffer.from(`ERR ${code}: ${message}`).toString('latin1');
}
