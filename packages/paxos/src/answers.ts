import type { Acceptor, AcceptorState } from './acceptor.js';
import type { Prepare, Probe, ReportedEntry } from './messages.js';
import type { Tuning } from './options.js';
import type { Outbox } from './outbox.js';

/** The longest that an answer is held back, in election timeouts. */
const HOLD_MAX = 32;
const NO_VALUE = new Uint8Array(0);

interface Sent {
  readonly subject: string;
  /** What a `teach` held. */
  readonly slots: { readonly from: number; readonly through: number } | undefined;
  readonly copies: number;
  /** Until it may be sent again. */
  holdTicks: number;
  ageTicks: number;
}

/**
 * Sends the two answers that can be large, `promise` and `teach`, and keeps a repeated request from
 * queueing a second copy behind the first.
 *
 * Only the receiver can see that a copy is under way. A patient one does not ask while it does, so
 * it is enough to ignore the requests that crossed the answer. For any other, the time that the
 * answer needs is guessed from its size, and the guess doubles with each copy.
 */
export class Answers {
  private readonly tuning: Pick<Tuning, 'electionTicks' | 'messageBytesMax'>;
  private readonly acceptor: AcceptorState & Pick<Acceptor, 'offerSnapshot'>;
  private readonly outbox: Pick<Outbox, 'send' | 'afterSync'>;
  /** The last answer with values that each peer was sent. */
  private readonly sent = new Map<number, Sent>();
  /** For each candidate, the promise that is waiting for the disk. */
  private readonly unsynced = new Map<number, string>();

  constructor(tuning: Answers['tuning'], acceptor: Answers['acceptor'], outbox: Answers['outbox']) {
    this.tuning = tuning;
    this.acceptor = acceptor;
    this.outbox = outbox;
  }

  tick(): void {
    const ageTicksMax = 2 * HOLD_MAX * this.tuning.electionTicks;
    for (const [to, sent] of this.sent) if (++sent.ageTicks > ageTicksMax) this.sent.delete(to);
  }

  /** Whether the promise that this asks for was sent so lately that it may still be under way. */
  promisedLately(to: number, prepare: Prepare): boolean {
    return this.held(to, subjectOf(prepare));
  }

  /** Call once the ballot is promised. The answer leaves when that is on disk. */
  promise(to: number, prepare: Prepare): void {
    const { acceptor, outbox } = this;
    const { ballot, commitIndex, ballots } = prepare;
    const request = `${ballot} ${commitIndex}`;
    if (this.unsynced.get(to) === request) return;
    this.unsynced.set(to, request);
    const entries = acceptor.log.entriesAfter(commitIndex).map((entry, i): ReportedEntry => {
      const needed = entry.ballot > (ballots?.[i] ?? -1);
      return needed ? entry : { ballot: entry.ballot, value: NO_VALUE, omitted: true };
    });
    outbox.afterSync(() => {
      if (this.unsynced.get(to) === request) this.unsynced.delete(to);
      if (acceptor.repairing) return;
      outbox.send(to, { type: 'promise', ballot, commitIndex, entries });
      const values = entries.map((entry) => entry.value);
      this.hold(to, subjectOf(prepare), values, prepare.patient);
    });
  }

  /** Sends the next chosen values to a replica that lacks them, or offers it the snapshot. */
  teach(to: number, { commitIndex, patient }: Probe | Prepare): void {
    const { acceptor, outbox, tuning } = this;
    const { promised, log } = acceptor;
    if (commitIndex < log.base) {
      acceptor.offerSnapshot(to);
      return;
    }
    const firstSlot = commitIndex + 1;
    // The receiver may have learned the first of the last values from another, and can still use the rest.
    const last = this.sent.get(to);
    const { from = 0, through = 0 } = last?.slots ?? {};
    if (last && firstSlot >= from && firstSlot <= through && this.held(to, last.subject)) return;
    const values = log.values(firstSlot, acceptor.commitIndex, tuning.messageBytesMax);
    outbox.send(to, { type: 'teach', promised, firstSlot, values });
    const slots = { from: firstSlot, through: commitIndex + values.length };
    this.hold(to, `teach ${firstSlot}`, values, patient, slots);
  }

  private held(to: number, subject: string): boolean {
    const sent = this.sent.get(to);
    return sent?.subject === subject && sent.ageTicks < sent.holdTicks;
  }

  private hold(
    to: number,
    subject: string,
    values: readonly Uint8Array[],
    patient = false,
    slots?: Sent['slots'],
  ): void {
    const { electionTicks, messageBytesMax } = this.tuning;
    const sizeBytes = values.reduce((sum, value) => sum + value.length, 0);
    if (sizeBytes === 0) return;
    const last = this.sent.get(to);
    const copies = last?.subject === subject ? last.copies + 1 : 1;
    const timeouts = patient ? 1 : (sizeBytes / messageBytesMax) * 2 ** (copies - 1);
    const holdTicks = Math.floor(Math.min(timeouts, HOLD_MAX) * electionTicks);
    this.sent.set(to, { subject, slots, copies, holdTicks, ageTicks: 0 });
  }
}

/** A candidate that is not patient gives up on a slow promise, and asks for it in a new ballot. */
function subjectOf({ ballot, commitIndex, patient }: Prepare): string {
  return patient ? `promise ${commitIndex} ${ballot}` : `promise ${commitIndex}`;
}
