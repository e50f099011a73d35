import { type Client, type Command, RequestError } from '@psmr/sdk';
import type { Operation } from '../../history/index.js';
import type { World } from '../world.js';

/** One request, as its client saw it. `start` and `end` count events, so that no two are equal. */
export interface Call {
  readonly client: number;
  readonly command: Command;
  readonly start: number;
  readonly startMs: number;
  end?: number;
  endMs?: number;
  outcome: Operation['outcome'];
  result?: unknown;
  /** The code of the error that it failed with. */
  code?: string;
  cause?: unknown;
}

/** Where a load runs: a simulated cluster, or a real one. */
export interface Stage {
  readonly world: Pick<World, 'random' | 'nowMs' | 'sleep' | 'fail'>;
  client(timeoutMs?: number): Client;
  /** Keeps at least the client's timers from firing for that long. */
  pause(client: Client, ms: number): void;
}

/** A client, and the number that stands for it in the history. */
export interface Caller {
  readonly id: number;
  readonly client: Client;
}

/** Runs the clients of every load, and keeps the one history of what they asked and were told. */
export class Recorder {
  readonly calls: Call[] = [];
  /** A request that fails with any other code fails the run. */
  readonly expectedCodes = new Set(['TIMEOUT', 'UNREACHABLE', 'OVERLOADED', 'SESSION_EXPIRED']);
  stopping = false;
  readonly stage: Stage;
  private readonly tasks = new Set<Promise<unknown>>();
  private callers = 0;
  private clock = 0;
  private unique = 0;

  constructor(stage: Stage) {
    this.stage = stage;
  }

  caller(timeoutMs?: number): Caller {
    return { id: this.callers++, client: this.stage.client(timeoutMs) };
  }

  /** The next moment on the history's clock. */
  tick(): number {
    return ++this.clock;
  }

  freshNumber(): number {
    return ++this.unique;
  }

  /** Values never repeat, so each read names the one write that it saw. */
  freshValue(bytes = 0): string {
    return `v${this.freshNumber()}`.padEnd(bytes, '.');
  }

  async issue({ id, client }: Caller, command: Command): Promise<Call> {
    const { world } = this.stage;
    const start = this.tick();
    const call: Call = { client: id, command, start, startMs: world.nowMs, outcome: 'unknown' };
    this.calls.push(call);
    try {
      call.result = plain(await client.execute(command));
      call.outcome = 'ok';
    } catch (error) {
      if (!this.isExpected(error)) world.fail(error);
      call.outcome = (error as RequestError).outcome;
      call.code = (error as RequestError).code;
      call.cause = (error as RequestError).cause;
    }
    call.end = this.tick();
    call.endMs = world.nowMs;
    return call;
  }

  /** Issues commands together, from a new client that is closed afterwards. */
  async visit(commands: readonly Command[], timeoutMs?: number): Promise<Call[]> {
    const caller = this.caller(timeoutMs);
    const calls = await Promise.all(commands.map((command) => this.issue(caller, command)));
    await caller.client.close();
    return calls;
  }

  isExpected(error: unknown): boolean {
    return error instanceof RequestError && this.expectedCodes.has(error.code);
  }

  /** Lets work go on in the background. `stop` waits for it. */
  spawn(work: Promise<unknown>): void {
    const task: Promise<unknown> = work
      .catch((error) => this.stage.world.fail(error))
      .then(() => this.tasks.delete(task));
    this.tasks.add(task);
  }

  /** Has one client act again and again until `stop`, with a random pause after each time. */
  repeat(timeoutMs: number, pauseMsMax: number, act: (caller: Caller) => unknown): void {
    const { world } = this.stage;
    const loop = async (caller: Caller): Promise<void> => {
      while (!this.stopping) {
        await act(caller);
        await world.sleep(world.random.between(0, pauseMsMax));
      }
      await caller.client.close();
    };
    this.spawn(loop(this.caller(timeoutMs)));
  }

  async stop(): Promise<void> {
    this.stopping = true;
    while (this.tasks.size > 0) await Promise.all(this.tasks);
  }
}

/** A result in the form that the history checker takes. */
function plain(result: unknown): unknown {
  if (Buffer.isBuffer(result) || typeof result === 'bigint') return result.toString();
  if (typeof result !== 'object' || result === null) return result ?? null;
  if (!('results' in result)) return result;
  return { ...result, results: (result.results as unknown[]).map(plain) };
}
