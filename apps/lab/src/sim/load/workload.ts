import { type Client, type Command, RequestError } from '@psmr/sdk';
import type { Operation } from '../../history/index.js';
import type { World } from '../world.js';

const REGISTERS = ['a', 'b', 'c', 'd'];
const COUNTERS = ['m', 'n'];

/** One request, as its client saw it. Times count events, so that no two are equal. */
export interface Call {
  readonly client: number;
  readonly command: Command;
  readonly start: number;
  readonly startMs: number;
  end?: number;
  endMs?: number;
  outcome: Operation['outcome'];
  result?: unknown;
}

/** Where a workload runs: a simulated cluster, or a real one. */
export interface Stage {
  readonly world: Pick<World, 'random' | 'nowMs' | 'sleep' | 'fail'>;
  client(timeoutMs?: number): Client;
}

/** Real clients that issue bursts of random commands without waiting between them. */
export class Workload {
  readonly calls: Call[] = [];
  private readonly cluster: Stage;
  private readonly loops: Promise<unknown>[] = [];
  private readonly lastSeen = new Map<string, string>();
  private readonly expiring: string[] = [];
  private clock = 0;
  private unique = 0;
  private stopping = false;

  constructor(cluster: Stage) {
    this.cluster = cluster;
  }

  addClient(timeoutMs: number, thinkMsMax: number): void {
    this.loops.push(this.loop(this.loops.length, this.cluster.client(timeoutMs), thinkMsMax));
  }

  /** Never held up by a write, it keeps asking a leader that has been replaced. */
  addReader(): void {
    const client = this.cluster.client();
    const id = this.loops.length;
    const { random } = this.cluster.world;
    const reading = this.repeat(80, () => this.issue(id, client, get(random.pick(REGISTERS))));
    this.loops.push(reading.then(() => client.close()));
  }

  /** A new client for each write, so that a new leader has work while others cling to the old. */
  addVisitors(): void {
    const visits: Promise<void>[] = [];
    const visit = async (): Promise<void> => {
      const client = this.cluster.client(1000);
      const key = this.cluster.world.random.pick(REGISTERS);
      await this.issue(-2 - visits.length, client, { op: 'put', key, value: this.fresh() });
      await client.close();
    };
    const arriving = this.repeat(400, async () => visits.push(visit()));
    this.loops.push(arriving.then(() => Promise.all(visits)));
  }

  async stop(): Promise<void> {
    this.stopping = true;
    await Promise.all(this.loops);
  }

  /** Writes once more and reads every key. All of it must succeed. */
  async readBack(): Promise<void> {
    const client = this.cluster.client();
    const own = this.loops.map((_, id) => `own${id}`);
    const reads = [...REGISTERS, ...COUNTERS, ...own, ...this.expiring].map((key) => get(key));
    const commands: Command[] = [{ op: 'put', key: 'last', value: this.fresh() }, ...reads];
    const calls = await Promise.all(commands.map((command) => this.issue(-1, client, command)));
    await client.close();
    if (calls.some((call) => call.outcome !== 'ok')) {
      throw new Error('progress: the healed cluster did not serve a new client');
    }
  }

  private async repeat(pauseMsMax: number, action: () => Promise<unknown>): Promise<void> {
    const { world } = this.cluster;
    while (!this.stopping) {
      await action();
      await world.sleep(world.random.between(0, pauseMsMax));
    }
  }

  private async loop(id: number, client: Client, thinkMsMax: number): Promise<void> {
    const { world } = this.cluster;
    const underWay = new Set<Promise<unknown>>();
    while (!this.stopping) {
      for (const command of this.burst(id)) {
        const call: Promise<boolean> = this.issue(id, client, command).then(() =>
          underWay.delete(call),
        );
        underWay.add(call);
      }
      if (underWay.size > 4 || world.random.chance(0.5)) await Promise.all(underWay);
      await world.sleep(thinkMsMax * world.random.next() ** 3);
    }
    await client.close();
  }

  private async issue(id: number, client: Client, command: Command): Promise<Call> {
    const { world } = this.cluster;
    const call: Call = {
      client: id,
      command,
      start: ++this.clock,
      startMs: world.nowMs,
      outcome: 'unknown',
    };
    this.calls.push(call);
    try {
      call.result = plain(await client.execute(command));
      call.outcome = 'ok';
      if (command.op === 'get' && call.result)
        this.lastSeen.set(`${command.key}`, `${call.result}`);
    } catch (error) {
      if (!(error instanceof RequestError) || !EXPECTED_CODES.has(error.code)) world.fail(error);
      call.outcome = (error as RequestError).outcome;
    }
    call.end = ++this.clock;
    call.endMs = world.nowMs;
    return call;
  }

  private burst(id: number): Command[] {
    const { random } = this.cluster.world;
    const [key, otherKey] = [random.pick(REGISTERS), random.pick(REGISTERS)];
    const counter = random.pick(COUNTERS);
    const own = `own${id}`;
    const put = (target: string) => ({ op: 'put', key: target, value: this.fresh() }) as const;
    const incr = (): Command => ({ op: 'incr', key: counter, by: ++this.unique });
    const kinds: { weight: number; make(): Command[] }[] = [
      { weight: 5, make: () => [get(key)] },
      { weight: 2, make: () => [get(counter)] },
      { weight: 4, make: () => [put(key)] },
      { weight: 3, make: () => [incr()] },
      { weight: 0.5, make: () => [{ op: 'del', key }] },
      {
        weight: 2,
        make: () => [{ ...put(key), op: 'cas', expected: this.lastSeen.get(key) ?? null }],
      },
      { weight: 1, make: () => [{ op: 'txn', commands: [get(key), put(otherKey), put(key)] }] },
      { weight: 1, make: () => [{ op: 'txn', commands: [get(key), get(otherKey)] }] },
      { weight: 3, make: () => [put(own), get(own), put(own), put(own), get(own)] },
      { weight: 1, make: () => [get(own)] },
      {
        weight: 0.3,
        make: () => [{ ...put(this.newExpiringKey()), ttlMs: random.integer(1, 1500) }],
      },
      { weight: 2, make: () => this.expiring.slice(-3).map((name) => get(name)) },
    ];
    return random.weighted(kinds).make();
  }

  private newExpiringKey(): string {
    const key = `ttl${this.expiring.length}`;
    this.expiring.push(key);
    return key;
  }

  /** Values never repeat, so each read names the one write that it saw. */
  private fresh(): string {
    return `v${++this.unique}`;
  }
}

const EXPECTED_CODES = new Set(['TIMEOUT', 'UNREACHABLE', 'OVERLOADED', 'SESSION_EXPIRED']);

function get(key: string) {
  return { op: 'get', key } as const;
}

/** A result in the form that the history checker takes. */
function plain(result: unknown): unknown {
  if (Buffer.isBuffer(result) || typeof result === 'bigint') return result.toString();
  if (typeof result !== 'object' || result === null) return result ?? null;
  const { succeeded, results } = result as { succeeded: boolean; results: unknown[] };
  return { succeeded, results: results.map(plain) };
}
