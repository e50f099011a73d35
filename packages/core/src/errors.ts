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
export class InputError extends PsmrError {}

/** States what must be true for the program to go on. */
export function invariant(condition: unknown, claim: string): asserts condition {
  if (!condition) throw new PsmrError('INVARIANT', `broken invariant: ${claim}`);
}
