import type { WriteStream } from 'node:tty';

/** Shows each step on one line of a terminal, or on a line of its own in a log. */
export class Progress {
  private readonly stream: WriteStream;
  private readonly startMs = performance.now();

  constructor(stream: WriteStream) {
    this.stream = stream;
  }

  show(text: string): void {
    const seconds = Math.floor((performance.now() - this.startMs) / 1000);
    const line = `${Math.floor(seconds / 60)}:${`${seconds % 60}`.padStart(2, '0')} ${text}`;
    this.clear();
    this.stream.write(this.stream.isTTY ? line.slice(0, this.stream.columns - 1) : `${line}\n`);
  }

  clear(): void {
    if (!this.stream.isTTY) return;
    this.stream.cursorTo(0);
    this.stream.clearLine(0);
  }
}
