import { limits } from '@psmr/core';

/** While results are small, a window that is in use grows by this factor in each round trip. */
const GROWTH = 8;
const SIZE_MAX = 65_536;

/**
 * How many of one client's commands may be under way. Nobody knows the size of a result before its
 * command has run, so, like TCP's congestion window, this learns from the results so far.
 */
export class ResultWindow {
  /** Commands that are admitted and have no result yet. */
  used = 0;
  private size: number;
  private ceiling: number;

  constructor(initialSize = SIZE_MAX) {
    this.size = initialSize;
    this.ceiling = initialSize;
  }

  get free(): number {
    return this.size - this.used;
  }

  onAdmitted(commands: number): void {
    this.used += commands;
    this.ceiling = Math.max(this.ceiling, Math.min(GROWTH * this.used, SIZE_MAX));
  }

  onResult(sizeBytes: number): void {
    this.used--;
    this.size = Math.min(this.size + GROWTH - 1, this.ceiling);
    // If the next results are like this one, they come to no more than one reply of the largest size.
    if (this.size * sizeBytes <= limits.replyBytesMax) return;
    this.size = Math.max(1, Math.floor(limits.replyBytesMax / sizeBytes));
  }

  /** The command did not run, so it says nothing about sizes. */
  onSkipped(): void {
    this.used--;
  }
}
