import {
  type CommandRunner,
  InputError,
  type LogPosition,
  limits,
  type Publisher,
  type Reader,
  type Writer,
} from '@psmr/core';

const CODE_LENGTH_MAX = 64;
const MESSAGE_LENGTH_MAX = 4096;
const DETAILS_LENGTH_MAX = 4096;

/**
 * Runs a command and returns whether it was refused, in which case `reply` holds the refusal. Both
 * the main thread and the workers go through here, so a reply cannot depend on where it was made.
 */
export function runCommand(
  runner: CommandRunner,
  command: Reader,
  reply: Writer,
  position: LogPosition,
  events: Publisher | undefined,
): boolean {
  let ran = false;
  try {
    runner.execute(command, reply, position, events);
    ran = true;
    if (reply.length > limits.replyBytesMax) throw replyTooLarge(reply.length);
    return false;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (!ran) events?.retract();
    reply.reset();
    reply.string(error.code.slice(0, CODE_LENGTH_MAX));
    reply.string(error.message.slice(0, MESSAGE_LENGTH_MAX));
    if (error.details && error.details.length <= DETAILS_LENGTH_MAX) reply.string(error.details);
    return true;
  }
}

export function outcomeOf(reply: Reader, refused: boolean): Reader | InputError {
  if (!refused) return reply;
  return new InputError(reply.string(), reply.string(), {
    details: reply.done ? undefined : reply.string(),
  });
}

function replyTooLarge(lengthBytes: number): InputError {
  return new InputError(
    'REPLY_TOO_LARGE',
    `the command ran, but its reply of ${lengthBytes} bytes is over the limit of ${limits.replyBytesMax}; ask for less at a time`,
  );
}
