// Wing and Gong's search for an order, with Lowe's memory of dead ends. From each point it tries the
// steps that have started by the earliest deadline among those left. Three rules, none of which loses an
// order, keep it narrow: a read that fits is taken at once; a value is not overwritten while a read
// still needs it and nothing can write it again; and a dead end is also one for a path that gets
// there with fewer optional steps left. A wrong turn can lie under very many choices that do not
// matter, so a search that is stuck backs off some way and comes again by another route.

import { Trail } from './actions.js';
import { Agenda, type Entry } from './agenda.js';
import { describe, finding, quote } from './explain.js';
import type { Register } from './register.js';
import type { Step } from './steps.js';
import type { Finding } from './types.js';

/** Past this the dead ends are forgotten, which costs time and nothing else. */
const MEMORY_BYTES_MAX = 128 * 1024 * 1024;
const DEAD_END_BYTES = 150;
/** What it costs to name a point, or to list the ways on from it, beside looking at one step. */
const POINT_EFFORT = 20;
const NEIGHBOURS_SHOWN_MAX = 6;
const PATIENCE_EFFORT = 10_000;
const BACK_OFF_POINTS = 8;

/** A point on the path. */
interface Point {
  readonly takenLength: number;
  readonly trailLength: number;
  readonly guess: Entry;
  /** What is left to try, last first. Not listed unless the first guess fails. */
  choices: Entry[] | undefined;
}

export class Search {
  effort = 0;
  private readonly registers: readonly Register[];
  private readonly agenda: Agenda;
  private readonly trail = new Trail();
  private readonly taken: Entry[] = [];
  /** For each point that led nowhere, the sets of optional steps that had been used. */
  private readonly deadEnds = new Map<string, bigint[]>();
  private memoryBytes = 0;
  /** The steps that may come next, and the one among them that is due first. */
  private readonly open: Entry[] = [];
  private urgent: Entry | undefined;
  /** Since the search last got further than ever. */
  private backOffs = 0;
  private backOffAtEffort = Infinity;
  private furthest: { urgent: Step; open: Step[]; state: string } | undefined;

  constructor(registers: readonly Register[], steps: readonly Step[]) {
    this.registers = registers;
    this.agenda = new Agenda(steps);
  }

  /** Returns nothing if there is an order. */
  run(effortMax: number): Finding | undefined {
    const path: Point[] = [];
    for (this.takeReads(); this.urgent; this.takeReads()) {
      if (!this.isDeadEnd()) {
        const { taken, trail } = this;
        const guess =
          this.isOnOldGround() && this.backOffs > 0 ? this.otherGuess() : this.firstGuess();
        path.push({
          takenLength: taken.length,
          trailLength: trail.length,
          guess,
          choices: undefined,
        });
        if (this.take(guess)) continue;
      }
      while (path.length > 0 && !this.takeAnother(path.at(-1)!)) {
        path.pop();
        if (this.effort > effortMax) break;
      }
      if (path.length === 0) return this.explain('not-linearizable');
      if (this.effort > effortMax) return this.explain('undecided');
      if (this.effort > this.backOffAtEffort) this.backOff(path);
    }
    return undefined;
  }

  /** The points given up are not dead ends, and patience grows, so the search stays complete. */
  private backOff(path: Point[]): void {
    const backOffs = ++this.backOffs;
    const points = BACK_OFF_POINTS << (backOffs % 5);
    const { takenLength, trailLength } = path.splice(-points)[0]!;
    this.goBack(takenLength, trailLength);
    this.backOffAtEffort = this.effort + PATIENCE_EFFORT * backOffs;
  }

  /** Takes every open read that fits, and lists the open steps that remain. */
  private takeReads(): void {
    let end = Infinity;
    this.open.length = 0;
    this.urgent = undefined;
    for (let entry = this.agenda.first; entry && entry.step.start <= end; entry = entry.next) {
      const { step } = entry;
      this.effort++;
      if (step.readOnly && this.take(entry)) continue;
      this.open.push(entry);
      if (step.deadline >= end) continue;
      end = step.deadline;
      this.urgent = entry;
    }
  }

  /** A step that replaces just the value now held may not get another chance. Else the urgent one. */
  private firstGuess(): Entry {
    let guess: Entry | undefined;
    for (const entry of this.open) {
      const action = entry.step.actions[0]!;
      if (entry.step.readOnly || action.kind !== 'is' || action.value !== action.register.value)
        continue;
      if (!guess || entry.step.deadline < guess.step.deadline) guess = entry;
    }
    return guess ?? this.urgent!;
  }

  /** Now and then, an arbitrary open step. The effort spent so far serves as a die. */
  private otherGuess(): Entry {
    return this.open[this.effort % (2 * this.open.length + 1)] ?? this.firstGuess();
  }

  private isOnOldGround(): boolean {
    return this.urgent!.step.deadline <= (this.furthest?.urgent.deadline ?? -Infinity);
  }

  private take(entry: Entry): boolean {
    const { trail, agenda } = this;
    const mark = trail.length;
    this.effort += entry.step.actions.length;
    if (!trail.run(entry.step.actions)) return false;
    if (entry.step.deadline === Infinity && trail.length === mark) return false;
    agenda.take(entry);
    if (trail.strandsSince(mark)) {
      agenda.putBack(entry);
      trail.undoTo(mark);
      return false;
    }
    this.taken.push(entry);
    return true;
  }

  private goBack(takenLength: number, trailLength: number): void {
    while (this.taken.length > takenLength) this.agenda.putBack(this.taken.pop()!);
    this.trail.undoTo(trailLength);
  }

  /** Returns to the point and takes its next choice. If there is none, the point is a dead end. */
  private takeAnother(point: Point): boolean {
    this.goBack(point.takenLength, point.trailLength);
    this.takeReads();
    point.choices ??= this.listChoices(point);
    while (point.choices.length > 0) if (this.take(point.choices.pop()!)) return true;
    this.rememberDeadEnd();
    return false;
  }

  /** Best last: steps after which the urgent one fits, then the others; each kind by deadline. */
  private listChoices(point: Point): Entry[] {
    const urgent = this.urgent!;
    const required = this.open
      .filter((entry) => entry !== point.guess && !entry.step.readOnly)
      .sort((a, b) => a.step.deadline - b.step.deadline);
    const optional = this.agenda.optionalStartedBy(urgent.step.deadline);
    const helpful: Entry[] = [];
    const others: Entry[] = [];
    for (const entry of [...required, ...optional]) {
      if (!this.take(entry)) continue;
      (entry === urgent || this.trail.allows(urgent.step.actions) ? helpful : others).push(entry);
      this.goBack(point.takenLength, point.trailLength);
    }
    this.effort += POINT_EFFORT + 4 * optional.length;
    return [...helpful, ...others].reverse();
  }

  private isDeadEnd(): boolean {
    // The search is mostly on new ground, where it need not name its points.
    if (!this.isOnOldGround()) return false;
    const { used } = this.agenda;
    const usedSets = this.deadEnds.get(this.pointName()) ?? [];
    this.effort += usedSets.length;
    return usedSets.some((usedThen) => (usedThen & used) === usedThen);
  }

  private rememberDeadEnd(): void {
    const name = this.pointName();
    this.memoryBytes += DEAD_END_BYTES + name.length;
    if (this.memoryBytes > MEMORY_BYTES_MAX) {
      this.deadEnds.clear();
      this.memoryBytes = 0;
    }
    const { used } = this.agenda;
    const unmatched = this.deadEnds.get(name)?.filter((usedThen) => (usedThen & used) !== used);
    this.deadEnds.set(name, [used, ...(unmatched ?? [])]);

    if (!this.isOnOldGround()) this.noteFurthest();
  }

  private noteFurthest(): void {
    const urgent = this.urgent!.step;
    this.backOffs = 0;
    this.backOffAtEffort = this.effort + PATIENCE_EFFORT;
    const state = this.registers
      .filter((register) => this.registers.length === 1 || touches(urgent, register))
      .slice(0, NEIGHBOURS_SHOWN_MAX)
      .map(({ key, value }) => `key ${quote(key)} holds ${quote(value.text)}`);
    this.furthest = { urgent, open: this.open.map(({ step }) => step), state: state.join(', ') };
  }

  /** The open steps tell which have been taken: all the others that start by the urgent deadline. */
  private pointName(): string {
    const { open, registers } = this;
    this.effort += POINT_EFFORT + open.length + registers.length;
    const ranks = open.map(({ rank }, at) => rank - (at > 0 ? open[at - 1]!.rank : 0));
    return `${ranks} ${registers.map((register) => register.likeness(register.value))}`;
  }

  private explain(verdict: Finding['verdict']): Finding {
    const lead = verdict === 'undecided' ? 'the search reached its limit' : 'no order fits';
    const subject = this.registers.slice(0, NEIGHBOURS_SHOWN_MAX).map(({ key }) => quote(key));
    if (!this.furthest) return finding(verdict, `${lead} for ${subject.join(', ')}`, []);
    const { urgent, open, state } = this.furthest;
    const neighbours = open.filter((step) => step !== urgent).slice(0, NEIGHBOURS_SHOWN_MAX);
    const claim = [
      `${lead}: the longest attempt ends where ${state}, and cannot take`,
      `  ${describe(urgent.operation)}`,
      'without contradicting it or a later read',
    ].join('\n');
    const operations = neighbours.map((step) => step.operation);
    return finding(verdict, operations.length > 0 ? `${claim}; also open:` : claim, operations);
  }
}

function touches({ actions }: Step, register: Register): boolean {
  return actions.some((action) =>
    (action.kind === 'notAll' ? action.tests : [action]).some((part) => part.register === register),
  );
}
