// What procedures print, and how they fail, on its way from any thread to whoever takes it. In shared memory:
//
//   word 0   a lock
//   word 1   how many lines there are
//   word 2   their length
//   word 3   how often they have been taken
//   then     the lines, each as JSON and a comma

import { lock, unlock } from '@psmr/core';

const LOCK = 0;
const COUNT = 1;
const LENGTH = 2;
const ROUND = 3;
const TEXT_AT = 16;
const TEXT_LENGTH_MAX = 2000;
const LINE_BYTES = 1024;

/** A line that a procedure printed with `console`, or the error of a call. */
export interface ProcedureLogLine {
  /** Empty while a module loads. */
  readonly procedure: string;
  readonly text: string;
  /** The code of the error. A printed line has none. */
  readonly code?: string | undefined;
  /** Such as `bank.ts:12`, if the bundle had a source map. */
  readonly place?: string | undefined;
}

export class Journal {
  private readonly words: Int32Array;
  private readonly bytes: Buffer;
  private readonly linesMax: number;

  /** Lines beyond `linesMax` are dropped until the next `take`. */
  static allocate(linesMax: number): SharedArrayBuffer {
    return new SharedArrayBuffer(TEXT_AT + linesMax * LINE_BYTES);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, TEXT_AT / 4);
    this.bytes = Buffer.from(memory, TEXT_AT);
    this.linesMax = this.bytes.length / LINE_BYTES;
  }

  get hasRoom(): boolean {
    return this.words[COUNT]! < this.linesMax;
  }

  get round(): number {
    return this.words[ROUND]!;
  }

  add(line: ProcedureLogLine): void {
    const { words, bytes } = this;
    const json = Buffer.from(
      `${JSON.stringify({ ...line, text: line.text.slice(0, TEXT_LENGTH_MAX) })},`,
    );
    lock(words, LOCK);
    try {
      const fits = this.hasRoom && words[LENGTH]! + json.length <= bytes.length;
      if (fits) words[LENGTH]! += json.copy(bytes, words[LENGTH]);
      words[COUNT] = fits ? words[COUNT]! + 1 : this.linesMax;
    } finally {
      unlock(words, LOCK);
    }
  }

  take(): ProcedureLogLine[] {
    const { words } = this;
    lock(words, LOCK);
    const json = this.bytes.toString('utf8', 0, Math.max(0, words[LENGTH]! - 1));
    words[COUNT] = words[LENGTH] = 0;
    words[ROUND]!++;
    unlock(words, LOCK);
    return JSON.parse(`[${json}]`);
  }
}
