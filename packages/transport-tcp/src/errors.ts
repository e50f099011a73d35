import { InputError, PsmrError } from '@psmr/core';

const TEXT_LENGTH_MAX = 400;
const CODE = /^[A-Z][A-Z\d_]{0,39}$/;

/** Makes text from the other end fit for one line of a log or a terminal. */
export function printable(text: string, lengthMax = TEXT_LENGTH_MAX): string {
  const clean = text.slice(0, lengthMax).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, '?');
  return text.length > lengthMax ? `${clean}...` : clean;
}

export function malformed(what: string): InputError {
  return new InputError('MALFORMED', `malformed frame: ${what}`);
}

export function unreachable(address: string, why: string, cause?: unknown): PsmrError {
  return new PsmrError('UNREACHABLE', `cannot reach ${address}: ${why}`, { cause });
}

/** What the other end said in `['error', code, message]`. It is not an `InputError` of this end. */
export function remoteError([, code, message]: readonly unknown[]): PsmrError {
  return new PsmrError(
    typeof code === 'string' && CODE.test(code) ? code : 'REFUSED',
    typeof message === 'string' ? printable(message) : 'the other end gave no reason',
  );
}

export function asError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(String(thrown));
}

export function codeOf(error: Error): string {
  return 'code' in error && typeof error.code === 'string' ? error.code : error.name;
}

const NETWORK_TROUBLE: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'nothing listens there',
  ECONNRESET: 'the connection was reset',
  EPIPE: 'the connection was reset',
  EHOSTUNREACH: 'there is no route to that host',
  ENETUNREACH: 'there is no route to that network',
  EMFILE: 'this process has too many open files (EMFILE); raise its limit',
  ENFILE: 'this machine has too many open files (ENFILE); raise its limit',
  ETIMEDOUT: 'it does not answer',
};

/** Tells trouble with the network, which may pass, from trouble with TLS, which will not. */
export function socketError(address: string, error: Error, encrypted: boolean): PsmrError {
  if (error instanceof PsmrError) return error;
  const code = codeOf(error);
  const network = 'syscall' in error || error instanceof AggregateError || code in NETWORK_TROUBLE;
  if (network || !encrypted) return unreachable(address, NETWORK_TROUBLE[code] ?? code, error);
  const why = /WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(code)
    ? 'it does not speak TLS; turn TLS on at both ends or at neither'
    : `${printable('reason' in error ? String(error.reason) : error.message)}; check the certificates and the CA`;
  return new PsmrError('TLS_FAILED', `TLS with ${address} failed: ${why}`, { cause: error });
}
