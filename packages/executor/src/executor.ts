import { inspect } from 'node:util';
import {
  AccessSet,
  checkedCount,
  type Executable,
  InputError,
  type LogPosition,
  limits,
  PsmrError,
  Reader,
  type Scheduler,
  Writer,
} from '@psmr/core';
import { EventOrder, type EventSink } from './event-order.js';
import { outcomeOf, runCommand } from './run-command.js';
import { NO_TICKET } from './words.js';
import { type RunningCommand, WorkerPool } from './worker-pool.js';

export interface ExecutorOptions<Owner> {
  readonly machine: Executable;
  /** An empty scheduler, for this executor alone. */
  readonly scheduler: Scheduler;
  /** With 0, every command runs inside `submit`, and no thread, timer or clock is used. */
  readonly workers: number;
  /** Whether a cheap command that conflicts with nothing runs inside `submit`. True by default. */
  readonly inline?: boolean | undefined;
  /**
   * Called once for each command, in any order, perhaps inside `submit`, which it must not call.
   * The reader is on loan.
   */
  onCompletion(owner: Owner, id: number, reply: Reader | InputError): void;
  /**
   * Gets what each command has published, in the order of the commands' positions, which must grow.
   * Without it, commands get no `Publisher`.
   */
  readonly events?: EventSink | undefined;
  /** Follows a run of completions from workers. It may call `submit` and `flush`; they never call it. */
  onProgress(): void;
  /** A worker died, or a command threw what is not an `InputError`. Nothing is called after it. */
  onFailure(error: Error): void;
}

export interface ExecutorStats {
  /** Commands accepted so far. */
  readonly submitted: number;
  /** Those that ran inside `submit`. */
  readonly inlined: number;
  /** Those that the scheduler did not let run at once. */
  readonly waited: number;
  readonly window: number;
  readonly workers: number;
  /** Workers that are executing a command now. */
  readonly busyWorkers: number;
  /** The time that workers have been awake, summed. Its rate over `workers` is their use. */
  readonly busyMs: number;
}

const WORKERS_MAX = 256;

/** Runs an ordered stream of commands in parallel, with the outcome of running them one by one. */
export class Executor<Owner> {
  private readonly options: ExecutorOptions<Owner>;
  private readonly machine: Executable;
  private readonly inline: boolean;
  private readonly pool: WorkerPool<Owner> | undefined;
  private readonly access = new AccessSet();
  private readonly reply = new Writer();
  private readonly replyReader = new Reader();
  private readonly events: EventOrder | undefined;
  private inlined = 0;
  private handedOver = 0;
  private stopped = false;
  private closing: Promise<void> | undefined;

  /** Resolves when every worker is attached. */
  static async start<Owner>(options: ExecutorOptions<Owner>): Promise<Executor<Owner>> {
    const executor = new Executor(options);
    try {
      await executor.pool?.start();
    } catch (cause) {
      await executor.close();
      const reason = asError(cause).message;
      throw new PsmrError('WORKER_DIED', `a worker thread could not start: ${reason}`, { cause });
    }
    return executor;
  }

  private constructor(options: ExecutorOptions<Owner>) {
    const { machine, scheduler, workers } = options;
    checkedCount('the number of workers', workers, WORKERS_MAX, 0);
    this.options = options;
    this.machine = machine;
    this.inline = options.inline ?? true;
    this.events = options.events && new EventOrder(options.events);
    if (workers === 0) return;
    if (!machine.share) {
      throw new InputError(
        'BAD_OPTION',
        'worker threads cannot reach a state machine that has no share(); add it, or use 0 workers',
      );
    }
    this.pool = new WorkerPool(machine.share(), scheduler, workers, {
      events: this.events,
      onCompletion: (owner, id, reply) => options.onCompletion(owner, id, reply),
      onProgress: () => options.onProgress(),
      onFailure: (error) => this.fail(error),
    });
  }

  /** Commands submitted and not yet given to `onCompletion`. */
  get pending(): number {
    return this.pool === undefined ? 0 : this.pool.pending;
  }

  /** The earliest slot with a submitted command whose event may be yet to come. */
  get firstOpenSlot(): number | undefined {
    return this.events?.firstOpenSlot;
  }

  /**
   * Takes the next command of the stream, and copies what it needs. Returns false if there is no
   * room: offer the same command again after `onProgress`. It also returns false for good after a
   * failure or `close`. A command that the machine's `access` refuses throws, and changes nothing.
   */
  submit(command: Reader, position: LogPosition, owner: Owner, id: number): boolean {
    if (this.stopped) return false;
    const { access, pool } = this;
    this.declare(command);
    if (this.machine.contention?.wanted) this.machine.contention.observe(command, this.isFree);
    if (pool === undefined || this.mayRunHere(pool)) {
      return this.runHere(command, position, owner, id);
    }
    if (pool.add(command, position, access, owner, id)) {
      this.handedOver++;
      return true;
    }
    // Room comes only from commands that the workers have been told about.
    pool.flush();
    return false;
  }

  /** Ends a run of submits. Until then, commands may not reach the workers. */
  flush(): void {
    this.pool?.flush();
  }

  /**
   * Leaves the workers' replies in the executor's own bounded memory until `resumeCompletions`. The
   * workers wait when that is full. A command that runs inside `submit` still completes there.
   */
  pauseCompletions(): void {
    this.pool?.pauseCompletions();
  }

  resumeCompletions(): void {
    this.pool?.resumeCompletions();
  }

  stats(): ExecutorStats {
    const activities = this.pool?.activities ?? [];
    return {
      submitted: this.inlined + this.handedOver,
      inlined: this.inlined,
      waited: this.pool?.waited ?? 0,
      window: this.options.scheduler.window,
      workers: activities.length,
      busyWorkers: activities.filter(({ ticket }) => ticket !== NO_TICKET).length,
      busyMs: activities.reduce((sum, { busyMs }) => sum + busyMs, 0),
    };
  }

  /** Copies of what the workers are executing now. */
  running(): RunningCommand[] {
    return this.pool?.running() ?? [];
  }

  /** Stops the workers, even one in an endless command. Pending commands get no completion. */
  close(): Promise<void> {
    this.stopped = true;
    this.closing ??= this.pool?.close() ?? Promise.resolve();
    return this.closing;
  }

  private declare(command: Reader): void {
    const { at, end } = command;
    if (end - at > limits.commandBytesMax) throw commandTooLarge(end - at);
    this.access.clear();
    try {
      this.machine.access(command, this.access);
    } finally {
      command.at = at;
      command.end = end;
    }
    if (this.access.prefixCount > 0 && !this.options.scheduler.ordersPrefixes)
      this.access.readAll();
  }

  private readonly isFree = (access: AccessSet): boolean =>
    this.pending === 0 || this.options.scheduler.isFree(access);

  private mayRunHere(pool: WorkerPool<Owner>): boolean {
    if (!this.inline || !this.access.cheap) return false;
    return pool.pending === 0 || this.options.scheduler.isFree(this.access);
  }

  private runHere(command: Reader, position: LogPosition, owner: Owner, id: number): boolean {
    const { reply } = this;
    const { at, end } = command;
    const events = this.access.readOnly ? undefined : this.events?.beginInline(position);
    let refused: boolean;
    // The buffer is kept at the size of a legal reply, or each large one would allocate its own.
    if (reply.bytes.length > 2 * limits.replyBytesMax) reply.reset();
    reply.length = 0;
    try {
      refused = runCommand(this.machine, command, reply, position, events);
    } catch (error) {
      this.fail(error);
      return false;
    } finally {
      command.at = at;
      command.end = end;
    }
    this.inlined++;
    if (events) this.events?.finishInline(position);
    const outcome = outcomeOf(this.replyReader.focus(reply, 0, reply.length), refused);
    this.options.onCompletion(owner, id, outcome);
    return true;
  }

  private fail(error: unknown): void {
    if (this.stopped) return;
    this.stopped = true;
    this.pool?.halt();
    this.options.onFailure(asError(error));
  }
}

function asError(thrown: unknown): Error {
  if (thrown instanceof Error) return thrown;
  return new PsmrError('EXECUTION_FAILED', `a command threw ${inspect(thrown)}`, { cause: thrown });
}

function commandTooLarge(lengthBytes: number): InputError {
  return new InputError(
    'TOO_LARGE',
    `a command of ${lengthBytes} bytes is over the limit of ${limits.commandBytesMax}; split it`,
  );
}
