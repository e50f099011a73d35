import { InputError, limits, type Refusal, type ReplicaMessage, Writer } from '@psmr/core';
import type { Codec } from '../codec.js';
import { LeaderConnection } from '../connection/leader-connection.js';
import { ABORTED, CLOSED, type Failure, RequestError } from '../errors.js';
import type { Settings } from '../options.js';
import { Calls } from './calls.js';
import type { Pending } from './pending.js';
import { Pipeline } from './pipeline.js';
import { ReadRetries } from './read-retries.js';

const OPEN_CALL_ID = 1;
const WATCH_MS = 100;
const REOPEN_MS_MAX = 1000;
const SLAB_BYTES = 64 * 1024;
const PENDING_BYTES_MAX = 512 * 1024 * 1024;

const OVERLOADED: Failure = {
  code: 'OVERLOADED',
  message: 'more is being asked than the cluster is getting through; slow down and try again',
};

/** Decides when things happen for one client: sending, opening a session, timing out, closing. */
export class Dispatcher<Command, Reply> {
  readonly leader: LeaderConnection;
  private readonly settings: Settings;
  private readonly codec: Codec<Command, Reply>;
  private readonly pipeline: Pipeline<Command, Reply>;
  private readonly retries: ReadRetries<Pending<Command, Reply>>;
  private readonly calls: Calls;
  /** Commands are encoded as they are issued, many to one allocation. */
  private slab = new Writer(1024);
  /** The clock is read once a turn, not once a command. */
  private turnMs = 0;
  private flushDue = false;
  private opening = false;
  /** How many sessions have ended since a write was last answered, and when the next may be opened. */
  private expiries = 0;
  private openAfterMs = 0;
  /** The oldest unsent command has waited a quarter of its timeout, so new ones are refused. */
  private backedUp = false;
  private cancelWatch: (() => void) | undefined;
  private closing: Promise<void> | undefined;
  private onIdle: (() => void) | undefined;

  constructor(settings: Settings, codec: Codec<Command, Reply>) {
    this.settings = settings;
    this.codec = codec;
    this.retries = new ReadRetries(settings.runtime, () => this.wake());
    this.pipeline = new Pipeline(codec, this.retries);
    this.leader = new LeaderConnection(settings, {
      busy: () => this.busy,
      unansweredBytes: () => this.pipeline.inFlightBytes,
      onUp: () => {
        this.calls.sendAll();
        this.wake();
      },
      onDrain: () => this.wake(),
      onMessage: (message) => this.onMessage(message),
      onDown: () => {
        this.opening = false;
        this.pipeline.rewind();
      },
      onRefused: (failure) => this.failIssuedBy(Number.POSITIVE_INFINITY, failure),
    });
    this.calls = new Calls(this.leader);
  }

  submit(command: Command, signal: AbortSignal | undefined): Promise<Reply> {
    this.wake();
    const refusal = signal?.aborted ? ABORTED : this.refusal();
    if (refusal) return refuse(refusal);
    if (this.slab.length > SLAB_BYTES) this.slab = new Writer(SLAB_BYTES + 4096);
    const memory = this.slab;
    const start = memory.length;
    try {
      this.codec.write(memory, command);
      if (memory.length - start > limits.commandBytesMax) throw tooLarge();
    } catch (error) {
      memory.length = start;
      return error instanceof InputError ? refuse(error) : Promise.reject(error);
    }
    return new Promise((resolve, reject) => {
      const pending: Pending<Command, Reply> = {
        command,
        write: !this.codec.isReadOnly(command),
        memory,
        start,
        end: memory.length,
        issuedMs: this.turnMs,
        number: 0,
        sentBefore: false,
        settled: false,
        answered: false,
        resolve,
        reject,
      };
      this.pipeline.add(pending);
      if (signal) this.abortOn(signal, pending);
    });
  }

  call(name: string, ...args: unknown[]): Promise<unknown> {
    if (this.closing) return refuse(CLOSED);
    this.wake();
    return this.calls.make(name, args, this.turnMs);
  }

  close(): Promise<void> {
    this.closing ??= new Promise((resolve) => {
      this.onIdle = () => {
        this.onIdle = undefined;
        const { session } = this.pipeline;
        if (session !== 0) this.leader.send(['call', 0, 'close', session]);
        this.leader.close();
        resolve();
      };
    });
    this.noteProgress();
    return this.closing;
  }

  destroy(): void {
    this.failIssuedBy(Number.POSITIVE_INFINITY, CLOSED);
    void this.close();
  }

  private get busy(): boolean {
    return this.pipeline.length > 0 || this.calls.size > 0;
  }

  /** Why a request has run out of time. */
  private get timeout(): Failure {
    if (!this.retries.active) return this.leader.timeout;
    const cause = `the leader had no room for more replies within ${this.settings.timeoutMs} ms`;
    return { code: 'TIMEOUT', message: `${cause}; read fewer large values at once` };
  }

  private refusal(): Failure | undefined {
    const { pipeline, settings } = this;
    if (this.closing) return CLOSED;
    const full = pipeline.length >= settings.pendingMax || pipeline.sizeBytes > PENDING_BYTES_MAX;
    return full || this.backedUp ? OVERLOADED : undefined;
  }

  private abortOn(signal: AbortSignal, pending: Pending<Command, Reply>): void {
    const { resolve, reject } = pending;
    const abort = (): void => {
      this.pipeline.fail(pending, ABORTED);
      this.noteProgress();
    };
    signal.addEventListener('abort', abort);
    pending.resolve = (reply) => {
      signal.removeEventListener('abort', abort);
      resolve(reply);
    };
    pending.reject = (error) => {
      signal.removeEventListener('abort', abort);
      reject(error);
    };
  }

  private onMessage(message: ReplicaMessage): void {
    if (message[0] === 'results') {
      const [, writes, reads] = message;
      if (!(writes instanceof Uint8Array && reads instanceof Uint8Array)) {
        throw new InputError('MALFORMED', 'results must be bytes');
      }
      if (writes.length > 0) this.expiries = 0;
      this.pipeline.onResults(writes, reads);
    } else if (message[0] === 'expired') {
      this.onExpired();
    } else if (message[0] === 'return' && message[1] === OPEN_CALL_ID) {
      this.onSession(message[2], message[3]);
    } else if (message[0] === 'return') {
      this.calls.onReturn(message[1], message[2], message[3]);
    }
    if (this.pipeline.oldestUnsent || this.retries.active) this.wake();
    this.noteProgress();
  }

  /** More clients than the cluster has sessions would push each other's out for ever, if none paused. */
  private onExpired(): void {
    const { runtime } = this.settings;
    this.pipeline.expire();
    if (this.expiries++ === 0) return;
    const pauseMs = Math.min(WATCH_MS * this.expiries, REOPEN_MS_MAX);
    this.openAfterMs = runtime.monotonicMs() + runtime.random() * pauseMs;
  }

  private onSession(refusal: Refusal | null, session: unknown): void {
    this.opening = false;
    if (refusal) this.pipeline.failWrites({ code: refusal[0], message: refusal[1] });
    else if (typeof session === 'number') this.pipeline.session = session;
    else throw new InputError('MALFORMED', 'no session was opened');
  }

  private wake(): void {
    if (this.flushDue) return;
    this.flushDue = true;
    this.turnMs = this.settings.runtime.monotonicMs();
    this.settings.runtime.defer(this.flush);
  }

  private readonly flush = (): void => {
    const { leader, pipeline } = this;
    this.flushDue = false;
    this.backedUp = false;
    if (!this.busy) return;
    if (!this.cancelWatch) this.watchLater();
    if (!leader.up) {
      leader.connect();
      return;
    }
    if (leader.stalled) return;
    while (!leader.congested) {
      const message = pipeline.nextMessage();
      if (!message) break;
      leader.send(message);
    }
    const waiting = pipeline.oldestUnsent;
    if (!waiting) return;
    if (pipeline.session !== 0 || !waiting.write) {
      this.backedUp = this.turnMs - waiting.issuedMs > this.settings.timeoutMs / 4;
    } else if (!this.opening && this.turnMs >= this.openAfterMs) {
      this.opening = true;
      leader.send(['call', OPEN_CALL_ID, 'open']);
    }
  };

  /** Silence is counted in this timer's beats, so a stall of this process does not add to it. */
  private watchLater(): void {
    const { runtime, timeoutMs } = this.settings;
    const beatMs = Math.min(WATCH_MS, timeoutMs / 4);
    this.cancelWatch = runtime.after(beatMs, () => {
      this.cancelWatch = undefined;
      this.failIssuedBy(runtime.monotonicMs() - timeoutMs, this.timeout);
      if (!this.busy) return;
      this.leader.watch(beatMs);
      this.wake();
    });
  }

  private failIssuedBy(timeMs: number, failure: Failure): void {
    const { pipeline } = this;
    for (let next = pipeline.oldest; next && next.issuedMs <= timeMs; next = pipeline.oldest) {
      pipeline.fail(next, failure);
    }
    this.calls.failIssuedBy(timeMs, failure);
    this.noteProgress();
  }

  private noteProgress(): void {
    if (!this.onIdle || this.busy) return;
    this.cancelWatch?.();
    this.onIdle();
  }
}

function refuse({ code, message }: Failure): Promise<never> {
  return Promise.reject(new RequestError(code, message, 'not-applied'));
}

function tooLarge(): InputError {
  return new InputError('TOO_LARGE', `a command may take at most ${limits.commandBytesMax} bytes`);
}
