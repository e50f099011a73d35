import type { Command } from '@psmr/sdk';
import { type Call, type Caller, Recorder, type Stage } from './recorder.js';

export const REGISTERS = ['a', 'b', 'c', 'd'];
export const COUNTERS = ['m', 'n'];
/** Clients that search for a leader make most of a run's events. */
const VISITORS_MAX = 2;
const HOUR_MS = 3_600_000;

/** The load of every run: real clients that issue bursts of small commands without waiting. */
export class Workload {
  readonly recorder: Recorder;
  private readonly world: Stage['world'];
  private readonly lastSeen = new Map<string, string>();
  private readonly expiring: string[] = [];
  /** What `readBack` reads. Other loads add their keys. */
  readonly keys = new Set([...REGISTERS, ...COUNTERS]);

  constructor(stage: Stage) {
    this.world = stage.world;
    this.recorder = new Recorder(stage);
  }

  get calls(): readonly Call[] {
    return this.recorder.calls;
  }

  addClient(timeoutMs: number, thinkMsMax: number): void {
    this.recorder.spawn(this.loop(this.recorder.caller(timeoutMs), thinkMsMax));
  }

  /** Never held up by a write, it keeps asking a leader that has been replaced. */
  addReader(): void {
    const { random } = this.world;
    this.recorder.repeat(10_000, 80, (caller) => this.issue(caller, get(random.pick(REGISTERS))));
  }

  /** A new client for each write, so that a new leader has work while others cling to the old. */
  addVisitors(): void {
    const { recorder, world } = this;
    let visitors = 0;
    const visit = async (): Promise<void> => {
      visitors++;
      await recorder.visit([this.put(world.random.pick(REGISTERS))], 1000);
      visitors--;
    };
    recorder.repeat(1000, 400, () => visitors < VISITORS_MAX && recorder.spawn(visit()));
  }

  stop(): Promise<void> {
    return this.recorder.stop();
  }

  /** Writes once more and reads every key. All of it must succeed. */
  async readBack(): Promise<void> {
    const calls = await this.recorder.visit([this.put('last'), ...[...this.keys].map(get)], 30_000);
    const failed = calls.find((call) => call.outcome !== 'ok');
    if (!failed) return;
    throw new Error(`progress: the healed cluster did not serve a new client (${failed.code})`);
  }

  /** A write to a new key that expires. */
  putExpiring(ttlMs: number): Command {
    const key = `ttl${this.expiring.length}`;
    this.expiring.push(key);
    this.keys.add(key);
    return { ...this.put(key), ttlMs };
  }

  private async loop(caller: Caller, thinkMsMax: number): Promise<void> {
    const { world } = this;
    const own = `own${caller.id}`;
    this.keys.add(own);
    const underWay = new Set<Promise<unknown>>();
    while (!this.recorder.stopping) {
      for (const command of this.burst(own)) {
        const call: Promise<boolean> = this.issue(caller, command).then(() =>
          underWay.delete(call),
        );
        underWay.add(call);
      }
      if (underWay.size > 4 || world.random.chance(0.5)) await Promise.all(underWay);
      await world.sleep(thinkMsMax * world.random.next() ** 3);
    }
    await Promise.all([...underWay, caller.client.close()]);
  }

  private async issue(caller: Caller, command: Command): Promise<void> {
    const { result } = await this.recorder.issue(caller, command);
    if (command.op === 'get' && result) this.lastSeen.set(`${command.key}`, `${result}`);
  }

  private burst(own: string): Command[] {
    const { random } = this.world;
    const [key, otherKey] = [random.pick(REGISTERS), random.pick(REGISTERS)];
    const counter = random.pick(COUNTERS);
    const put = (target: string) => this.put(target);
    const kinds: { weight: number; make(): Command[] }[] = [
      { weight: 5, make: () => [get(key)] },
      { weight: 2, make: () => [get(counter)] },
      { weight: 4, make: () => [put(key)] },
      { weight: 3, make: () => [{ op: 'incr', key: counter, by: this.recorder.freshNumber() }] },
      { weight: 0.5, make: () => [{ op: 'del', key }] },
      {
        weight: 2,
        make: () => [{ ...put(key), op: 'cas', expected: this.lastSeen.get(key) ?? null }],
      },
      { weight: 1, make: () => [{ op: 'txn', commands: [get(key), put(otherKey), put(key)] }] },
      { weight: 1, make: () => [{ op: 'txn', commands: [get(key), get(otherKey)] }] },
      { weight: 3, make: () => [put(own), get(own), put(own), put(own), get(own)] },
      { weight: 1, make: () => [get(own)] },
      { weight: 0.3, make: () => [this.putExpiring(random.integer(1, 1500))] },
      { weight: 0.1, make: () => [this.putExpiring(random.pick([4000, HOUR_MS]))] },
      { weight: 2, make: () => this.expiring.slice(-3).map(get) },
    ];
    return random.weighted(kinds).make();
  }

  private put(key: string) {
    return { op: 'put', key, value: this.recorder.freshValue() } as const;
  }
}

export function get(key: string) {
  return { op: 'get', key } as const;
}
