import {
  AccessSet,
  InputError,
  type LogPosition,
  Publisher,
  Reader,
  type ReadySink,
  type Runtime,
  Writer,
} from '@psmr/core';
import { EventOrder, Executor, type ExecutorOptions, type ExecutorStats } from '@psmr/executor';

/** How the workers of one simulated replica behave. */
interface Pace {
  readonly runtime: Runtime;
  /** How long the next command takes. */
  costMs(): number;
}

const paces = new WeakMap<object, Pace>();
const startReal = Executor.start.bind(Executor);

/**
 * Real threads cannot be replayed from a seed. A replica that is given this machine gets workers
 * that are simulated events instead: the real scheduler still decides what may run, and commands
 * finish late and out of order.
 */
export function simulateWorkers(machine: object, pace: Pace): void {
  paces.set(machine, pace);
  Executor.start = async <Owner>(options: ExecutorOptions<Owner>): Promise<Executor<Owner>> => {
    const own = paces.get(options.machine);
    return own
      ? (new SimulatedExecutor(options, own) as unknown as Executor<Owner>)
      : startReal(options);
  };
}

interface Task<Owner> {
  readonly command: Uint8Array;
  readonly position: LogPosition;
  readonly owner: Owner;
  readonly id: number;
  readonly publishes: boolean;
  openSlot?: ReturnType<EventOrder['begin']>;
}

const access = new AccessSet();

class SimulatedExecutor<Owner> implements Pick<Executor<Owner>, 'submit' | 'flush' | 'close'> {
  private readonly options: ExecutorOptions<Owner>;
  private readonly pace: Pace;
  private readonly tasks = new Map<number, Task<Owner>>();
  /** Tickets whose work is done, and whose completion waits for `resumeCompletions`. */
  private readonly done: number[] = [];
  private readonly events: EventOrder | undefined;
  private readonly publisher = new Publisher();
  private paused = false;
  private closed = false;
  private readonly ready: ReadySink = {
    push: (ticket) => void this.pace.runtime.after(this.pace.costMs(), () => this.finish(ticket)),
  };

  constructor(options: ExecutorOptions<Owner>, pace: Pace) {
    this.options = options;
    this.pace = pace;
    this.events = options.events && new EventOrder(options.events);
  }

  get firstOpenSlot(): number | undefined {
    return this.events?.firstOpenSlot;
  }

  get pending(): number {
    return this.tasks.size;
  }

  submit(command: Reader, position: LogPosition, owner: Owner, id: number): boolean {
    const { machine, scheduler, inline } = this.options;
    const bytes = Buffer.from(command.rest());
    access.clear();
    machine.access(new Reader(bytes), access);
    const publishes = !access.readOnly;
    const task: Task<Owner> = { command: bytes, position: { ...position }, owner, id, publishes };
    if (inline && access.cheap && scheduler.isFree(access)) {
      this.execute(task);
      return true;
    }
    let ticket = 0;
    while (this.tasks.has(ticket)) ticket++;
    if (ticket >= scheduler.window || !scheduler.insert(ticket, access, this.ready)) return false;
    if (publishes) task.openSlot = this.events?.begin(position);
    this.tasks.set(ticket, task);
    return true;
  }

  flush(): void {
    this.options.scheduler.flush(this.ready);
  }

  pauseCompletions(): void {
    this.paused = true;
  }

  resumeCompletions(): void {
    if (!this.paused) return;
    this.paused = false;
    this.pace.runtime.defer(() => {
      for (const ticket of this.done.splice(0)) this.finish(ticket);
    });
  }

  /** Nothing is counted: a simulated worker's time says nothing of a real one's. */
  stats(): ExecutorStats {
    const { window } = this.options.scheduler;
    return {
      window,
      workers: window,
      busyWorkers: 0,
      busyMs: 0,
      submitted: 0,
      inlined: 0,
      waited: 0,
    };
  }

  async close(): Promise<void> {
    this.closed = true;
  }

  private finish(ticket: number): void {
    if (this.closed) return;
    if (this.paused) {
      this.done.push(ticket);
      return;
    }
    const task = this.tasks.get(ticket) as Task<Owner>;
    this.tasks.delete(ticket);
    try {
      this.execute(task);
    } catch (error) {
      this.closed = true;
      this.options.onFailure(error as Error);
      return;
    }
    this.options.scheduler.remove(ticket, this.ready);
    this.options.onProgress();
  }

  private execute({ command, position, owner, id, publishes, openSlot }: Task<Owner>): void {
    const { events } = this;
    const inline = publishes && !openSlot ? events?.beginInline(position) : undefined;
    const publisher = openSlot ? this.publisher : inline;
    this.publisher.begin();
    const reply = new Writer(32);
    let refusal: InputError | undefined;
    try {
      this.options.machine.execute(new Reader(command), reply, position, publisher);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      refusal = error;
      publisher?.retract();
    }
    if (openSlot) events?.finish(openSlot, position.offset, this.publisher.event());
    else if (inline) events?.finishInline(position);
    this.options.onCompletion(owner, id, refusal ?? new Reader(reply.written()));
  }
}
