// A serving program must outlive whatever happens to its output: a reader that leaves or stops
// reading, a terminal that hangs up or is paused, a disk that fills.

const UNWRITTEN_BYTES_MAX = 1024 * 1024;
const EXIT_WAIT_MS = 2000;

/** The lines that standard error could not take. */
export const logStats = { linesDropped: 0 };

/** Keeps trouble with standard output and standard error from ending or freezing the process. */
export function guardOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.removeAllListeners('error').on('error', () => {});
    // Node writes to a terminal synchronously, so Ctrl-S would stop the whole process.
    const { _handle: handle } = stream as { _handle?: { setBlocking?(blocking: boolean): void } };
    if (stream.isTTY) handle?.setBlocking?.(false);
  }
}

/** Writes to standard error, or drops the line if that fails or is far behind. */
export function writeLine(line: string, onWritten?: () => void): void {
  if (process.stderr.writableLength > UNWRITTEN_BYTES_MAX) logStats.linesDropped++;
  else {
    process.stderr.write(line, (error) => {
      if (error) logStats.linesDropped++;
      else onWritten?.();
    });
  }
}

/** The program is about to end, and first waits for its output to be taken, which may never happen. */
export function limitExitWait(): void {
  setTimeout(() => process.exit(), EXIT_WAIT_MS).unref();
}
