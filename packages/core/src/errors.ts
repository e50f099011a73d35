/** Every error that psmr raises on purpose. `code` is stable; `message` is one line for people. */
export class PsmrError extends Error {
  readonly code: string;

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/**
 * The input is at fault and nothing has changed. Thrown by a state machine, it becomes the
 * command's reply; thrown for a message, it closes that connection. Any other error there is a
 * fault of the replica, which stops.
 */
export class InputError extends PsmrError {
  /**
   * JSON of up to 4,096 characters, which the client library gives as the `cause` of its error. A replica
   * of the first release cannot read it, so give it only where `requireLevel(2)` has passed.
   */
  declare readonly details?: string | undefined;

  constructor(
    code: string,
    message: string,
    options?: ErrorOptions & { readonly details?: string | undefined },
  ) {
    super(code, message, options);
    if (options?.details !== undefined) this.details = options.details;
  }
}

/** States what must be true for the program to go on. */
export function invariant(condition: unknown, claim: string): asserts condition {
  if (!condition) throw new PsmrError('INVARIANT', `broken invariant: ${claim}`);
}
