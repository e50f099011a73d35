import { limits } from '@psmr/core';
import { refusal } from '../protocol/errors.js';
import { respLimits } from '../protocol/limits.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Render, Results } from '../upstream/results.js';
import { Steps } from '../upstream/steps.js';

/** The commands queued since MULTI. */
export class Transaction {
  readonly steps = new Steps();
  /** A command could not be queued, so EXEC will run none. */
  doomed = false;
  /** Also counts commands with no steps, whose replies are held here meanwhile. */
  sizeBytes = 0;
  private readonly queued: { readonly render: Render; readonly stepCount: number }[] = [];

  get heldBytes(): number {
    const { out } = this.steps;
    const spareBytes = out.bytes.length - out.length;
    return this.sizeBytes + spareBytes + this.queued.length * respLimits.overheadBytes;
  }

  add(steps: Steps, render: Render, requestBytes: number): void {
    if (this.doomed) return;
    this.sizeBytes += Math.max(requestBytes, steps.out.length);
    if (this.queued.length === respLimits.queuedMax || this.sizeBytes > limits.commandBytesMax) {
      throw refusal(
        `a transaction may have at most ${respLimits.queuedMax} commands of ${limits.commandBytesMax} bytes`,
      );
    }
    this.steps.append(steps);
    this.queued.push({ render, stepCount: steps.count });
  }

  render(out: ReplyWriter, results: Results): void {
    if (results.aborted) {
      out.nilArray();
      return;
    }
    out.array(this.queued.length);
    for (const { render, stepCount } of this.queued) results.render(out, render, stepCount);
  }
}

/** The keys watched since the last EXEC, DISCARD or UNWATCH. */
export class Watches {
  readonly keys = new Set<string>();
  keyBytes = 0;
  /** Each is a key with the mark that the store gave it. */
  readonly guards: Uint8Array[] = [];
  /** The WATCH commands that have not succeeded, or not yet. */
  unmarked = 0;

  /** A key is held twice: in the set, and in its guard. */
  get heldBytes(): number {
    return 2 * this.keyBytes + this.keys.size * respLimits.overheadBytes;
  }
}
