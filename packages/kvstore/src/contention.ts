// Finds out, while somebody is asking, which claims make commands wait. It looks at runs of commands as the
// executor takes them. For one that must wait, it blames the latest earlier claim that stands in its way.

import { AccessSet, type ContentionProbe, type Memory, Reader } from '@psmr/core';
import type { Contention } from './codec/types.js';
import { declareCommand } from './machine/runner.js';
import { procedureIn } from './procedures/index.js';

const WINDOW_MS = 1000;
const WATCH_MS = 5000;
/** In each such span it looks at this many commands in a row, which bounds its cost and its tables. */
const RUN_MS = 100;
const RUN_COMMANDS = 1000;
const CLAIMS_PER_COMMAND_MAX = 32;
const NAME_BYTES_MAX = 256;
const ROWS_MAX = 20;

interface Claim {
  /** The bytes, as Latin-1. */
  readonly name: string;
  readonly prefix: boolean;
  readonly write: boolean;
}

interface Holding extends Claim {
  readonly procedure: string | undefined;
  readonly order: number;
}

class Claims extends AccessSet {
  readonly list: (Claim & {
    readonly memory: Memory;
    readonly start: number;
    readonly end: number;
  })[] = [];

  override addRange(memory: Memory, start: number, end: number, write: boolean): void {
    super.addRange(memory, start, end, write);
    this.note(memory, start, end, false, write);
  }

  override addPrefix(memory: Memory, start: number, end: number, write: boolean): void {
    super.addPrefix(memory, start, end, write);
    this.note(memory, start, end, true, write);
  }

  note({ bytes, view }: Memory, start: number, end: number, prefix: boolean, write: boolean): void {
    if (this.list.length === CLAIMS_PER_COMMAND_MAX) return;
    const name = String.fromCharCode(
      ...bytes.subarray(start, Math.min(end, start + NAME_BYTES_MAX)),
    );
    this.list.push({ name, prefix, write, memory: { bytes, view }, start, end });
  }
}

class Window {
  commands = 0;
  waited = 0;
  readonly keys = new Map<string, number>();
  readonly prefixes = new Map<string, number>();
  readonly procedures = new Map<string, number>();

  blame({ name, prefix, procedure }: Holding): void {
    for (const [counts, id] of [
      [prefix ? this.prefixes : this.keys, name],
      [this.procedures, procedure],
    ] as const) {
      if (id !== undefined) counts.set(id, (counts.get(id) ?? 0) + 1);
    }
  }

  report(): Contention {
    const top = (counts: Map<string, number>, spell: (id: string) => string): Contention['keys'] =>
      [...counts]
        .sort((a, b) => b[1] - a[1])
        .slice(0, ROWS_MAX)
        .map(([id, waits]) => ({ name: spell(id), waits }));
    const text = (id: string): string => Buffer.from(id, 'latin1').toString();
    const { commands, waited } = this;
    return {
      commands,
      waited,
      keys: top(this.keys, text),
      prefixes: top(this.prefixes, text),
      procedures: top(this.procedures, String),
    };
  }
}

export class ContentionSampler implements ContentionProbe {
  wanted = false;
  private readonly claims = new Claims();
  private readonly single = new AccessSet();
  private readonly reader = new Reader();
  /** By name: the last claim that wrote, and the last of any kind. */
  private readonly keys = new Map<string, { written?: Holding; last: Holding }>();
  private readonly prefixes = new Map<string, { written?: Holding; last: Holding }>();
  private readonly prefixLengths = new Set<number>();
  private filling = new Window();
  private full = new Window();
  private askedMs = 0;
  private windowMs = 0;
  private runMs = 0;
  private runCommands = 0;

  /** Tells of the last whole second, and goes on looking for a few more. */
  report(): Contention {
    const nowMs = performance.now();
    if (!this.wanted) this.windowMs = -Infinity;
    this.turnWindow(nowMs);
    this.wanted = true;
    this.askedMs = nowMs;
    return this.full.report();
  }

  observe(command: Reader, isFree: (access: AccessSet) => boolean): void {
    const nowMs = performance.now();
    if (nowMs >= this.runMs + RUN_MS) this.beginRun(nowMs);
    if (this.runCommands === RUN_COMMANDS) return;
    const { claims, reader, filling } = this;
    claims.clear();
    claims.list.length = 0;
    declareCommand(reader.focus(command, command.at, command.end), claims);
    if (claims.barrier) claims.note(command, 0, 0, true, true);
    if (claims.list.length === 0) return;
    const procedure = procedureIn(reader.focus(command, command.at, command.end));
    const order = this.runCommands++;
    filling.commands++;
    if (!isFree(claims)) {
      filling.waited++;
      const holdings = claims.list
        .filter((claim) => !isFree(this.alone(claim)))
        .flatMap((claim) => this.inTheWayOf(claim));
      const [latest] = holdings.sort((a, b) => b.order - a.order);
      if (latest) filling.blame(latest);
    }
    for (const { name, prefix, write } of claims.list)
      this.hold({ name, prefix, write, procedure, order });
  }

  private alone({ memory, start, end, prefix, write }: Claims['list'][number]): AccessSet {
    const { single } = this;
    single.clear();
    if (prefix) single.addPrefix(memory, start, end, write);
    else single.addRange(memory, start, end, write);
    return single;
  }

  /** A prefix that waits for keys inside it has only its own breadth to blame. */
  private inTheWayOf(claim: Claim): Holding[] {
    const covering = [...this.prefixLengths].map((length) =>
      this.prefixes.get(claim.name.slice(0, length)),
    );
    const held = [...covering, claim.prefix ? undefined : this.keys.get(claim.name)];
    const holdings = held.flatMap(
      (holders) => (claim.write ? holders?.last : holders?.written) ?? [],
    );
    return claim.prefix ? [...holdings, { ...claim, procedure: undefined, order: -1 }] : holdings;
  }

  private hold(holding: Holding): void {
    const { name, prefix, write } = holding;
    const held = prefix ? this.prefixes : this.keys;
    if (prefix) this.prefixLengths.add(name.length);
    held.set(name, { last: holding, written: write ? holding : held.get(name)?.written });
  }

  private beginRun(nowMs: number): void {
    this.wanted = nowMs < this.askedMs + WATCH_MS;
    this.turnWindow(nowMs);
    this.runMs = nowMs;
    // While commands are few, one run goes on, so that a slow holder is not forgotten.
    if (this.runCommands < RUN_COMMANDS && this.wanted) return;
    this.runCommands = 0;
    for (const table of [this.keys, this.prefixes, this.prefixLengths]) table.clear();
  }

  private turnWindow(nowMs: number): void {
    if (nowMs < this.windowMs + WINDOW_MS) return;
    this.full = nowMs < this.windowMs + 2 * WINDOW_MS ? this.filling : new Window();
    this.filling = new Window();
    this.windowMs = nowMs;
  }
}
