import { renameSync, writeFileSync } from 'node:fs';

/** Node must be able to load it, so it is the built file even when this module runs from source. */
const PRELOAD = new URL('../../dist/local/clock-preload.js', import.meta.url);

/** The wall clock of one replica's host. Like a real one, it stays wrong through a restart. */
export class Clock {
  private readonly file: string;

  constructor(file: string) {
    this.file = file;
    this.setOffset(0);
  }

  /** The options that make a Node process use this clock. */
  get nodeOptions(): string[] {
    return ['--import', `${PRELOAD}?${new URLSearchParams({ file: this.file })}`];
  }

  /** Puts it this far ahead of the true time. A running process sees that at its next reading. */
  setOffset(offsetMs: number): void {
    writeFileSync(`${this.file}.new`, `${Math.round(offsetMs)}`);
    renameSync(`${this.file}.new`, this.file);
  }
}
