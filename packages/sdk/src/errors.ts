import { PsmrError } from '@psmr/core';

/**
 * `not-applied`: the request changed nothing and never will, so it is safe to issue again.
 * `unknown`: it may have taken effect, or may still do so, once.
 */
export type Outcome = 'not-applied' | 'unknown';

/** A request that did not succeed. */
export class RequestError extends PsmrError {
  readonly outcome: Outcome;

  constructor(code: string, message: string, outcome: Outcome, options?: ErrorOptions) {
    super(code, outcome === 'unknown' ? `${message} (outcome unknown)` : message, options);
    this.outcome = outcome;
  }
}

/** The options of an error whose cause is the details of a refusal. */
export function causeIn(details: string | undefined): ErrorOptions | undefined {
  if (details === undefined) return undefined;
  try {
    return { cause: JSON.parse(details) };
  } catch {
    return { cause: details };
  }
}

/** Why requests fail, before it is known what became of each. */
export interface Failure {
  readonly code: string;
  readonly message: string;
}

/** The refusals that do not mean that nothing has changed. */
export const INCONCLUSIVE_CODES: ReadonlySet<string> = new Set([
  'REPLY_LOST',
  'REPLY_TOO_LARGE',
  'HAND_OVER_LATE',
]);

export const ABORTED: Failure = { code: 'ABORTED', message: 'the request was aborted' };
export const CLOSED: Failure = { code: 'CLOSED', message: 'the client has been closed' };

export function failureOf(error: unknown): Failure {
  if (error instanceof PsmrError) return error;
  return { code: 'UNREACHABLE', message: error instanceof Error ? error.message : String(error) };
}
