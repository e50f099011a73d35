// Nothing can stop the engine in the middle of a regular expression. So a plain backtracking matcher goes
// first, and burns fuel at each step. If it comes to an end, the engine will in no more steps, and it is
// the engine that gives the result.

import { type AST, RegExpParser } from '@eslint-community/regexpp';
import type { Meter } from './meter.js';

const STEP = 20;
/** The engine's own stack of choices overflows later than this, on every version. */
const CHOICES_MAX = 2 ** 22 + 2 ** 16;
const FAILED = -1;

/** Does one step at `search.at`. Returns the step that follows, or nothing to go back to the last choice. */
type Step = (search: Search) => Step | undefined;

const accept: Step = () => accept;

/** The state of one match. */
class Search {
  at = 0;
  readonly text: string;
  /** The ends of the groups, and the count and the start of each repetition. */
  readonly registers: number[];
  private readonly meter: Meter;
  /** A step to try instead with its position, or a register with the value to give back to it. */
  private readonly choices: (Step | number)[] = [];
  private readonly values: number[] = [];

  constructor(text: string, registers: number, meter: Meter) {
    this.text = text;
    this.registers = new Array<number>(registers).fill(FAILED);
    this.meter = meter;
  }

  /** Whether the steps lead to `accept`. If they do, their choices are forgotten. */
  run(first: Step): boolean {
    const { choices, values, meter } = this;
    const floor = choices.length;
    for (let step: Step | undefined = first; step !== accept; ) {
      meter.burn(STEP);
      step = step(this);
      while (!step) {
        if (choices.length === floor) return false;
        const choice = choices.pop()!;
        if (typeof choice === 'number') this.registers[choice] = values.pop()!;
        else [step, this.at] = [choice, values.pop()!];
      }
    }
    choices.length = values.length = floor;
    return true;
  }

  either(first: Step, second: Step): Step {
    this.note(second, this.at);
    return first;
  }

  spend(characters: number): void {
    this.meter.charge(characters);
  }

  set(register: number, value: number): void {
    this.note(register, this.registers[register]!);
    this.registers[register] = value;
  }

  private note(choice: Step | number, value: number): void {
    if (this.choices.push(choice) > CHOICES_MAX) this.meter.runOut('stack');
    this.values.push(value);
  }
}

export class PatternSteps {
  private readonly first: Step;
  private readonly flags: string;
  private readonly unicode: boolean;
  private readonly anchored: boolean;
  /** The first of each group's two registers. */
  private readonly groups = new Map<AST.CapturingGroup, number>();
  private registers = 0;

  constructor(source: string, flags: string) {
    this.flags = `${flags.replace(/[dgy]/g, '')}y`;
    this.unicode = /[uv]/.test(flags);
    const modes = { unicode: flags.includes('u'), unicodeSets: flags.includes('v') };
    const { alternatives } = new RegExpParser().parsePattern(source, 0, source.length, modes);
    const startsAtZero = !flags.includes('m') && alternatives.every(({ raw }) => raw[0] === '^');
    this.anchored = flags.includes('y') || startsAtZero;
    this.first = this.alternatives(alternatives, accept, false);
  }

  /** Burns what a search from this index takes. */
  search(text: string, from: number, meter: Meter): void {
    const search = new Search(text, this.registers, meter);
    meter.burn(STEP * this.registers);
    for (let start = from; start <= text.length; start++) {
      search.at = start;
      if (search.run(this.first) || this.anchored) return;
      if (this.unicode && text.codePointAt(start)! > 0xffff) start++;
    }
  }

  private alternatives(list: readonly AST.Alternative[], next: Step, backward: boolean): Step {
    const steps = list.map(({ elements }) =>
      (backward ? elements : elements.toReversed()).reduce(
        (after, element) => this.element(element, after, backward),
        next,
      ),
    );
    return steps.reduceRight((second, first) => (search) => search.either(first, second));
  }

  private element(node: AST.Element, next: Step, backward: boolean): Step {
    switch (node.type) {
      case 'Group':
        return this.alternatives(node.alternatives, next, backward);
      case 'CapturingGroup':
        return this.group(node, next, backward);
      case 'Quantifier':
        return this.repetition(node, next, backward);
      case 'Backreference':
        return this.backreference(node, next, backward);
      case 'Assertion':
        return this.assertion(node, next);
      default:
        return this.character(node, next, backward);
    }
  }

  /** The engine says what a single character matches, so case and Unicode need no code here. */
  private character(node: AST.Element, next: Step, backward: boolean): Step {
    const hex = node.type === 'Character' ? node.value.toString(16).padStart(4, '0') : undefined;
    const escaped = hex && (this.unicode ? `\\u{${hex}}` : `\\u${hex}`);
    const one = escaped ?? node.raw;
    const engine = new RegExp(backward ? `(?<=(${one}))` : one, this.flags);
    const known: (boolean | undefined)[] = [];
    const width = backward ? -1 : 1;
    return (search) => {
      const code = search.text.charCodeAt(backward ? search.at - 1 : search.at);
      if (code < 128) {
        known[code] ??= matchAt(engine, String.fromCharCode(code), backward ? 1 : 0) !== null;
        search.at += width;
        return known[code] ? next : undefined;
      }
      const match = matchAt(engine, search.text, search.at);
      if (match) search.at += width * match.at(-1)!.length;
      return match ? next : undefined;
    };
  }

  private assertion(node: AST.Assertion, next: Step): Step {
    if (node.kind !== 'lookahead' && node.kind !== 'lookbehind') {
      const engine = new RegExp(node.raw, this.flags);
      return ({ text, at }) => (matchAt(engine, text, at) ? next : undefined);
    }
    const inner = this.alternatives(node.alternatives, accept, node.kind === 'lookbehind');
    return (search) => {
      const { at } = search;
      const found = search.run(inner);
      search.at = at;
      return found === node.negate ? undefined : next;
    };
  }

  private group(node: AST.CapturingGroup, next: Step, backward: boolean): Step {
    if (node.references.length === 0) return this.alternatives(node.alternatives, next, backward);
    const start = this.registersOf(node);
    const mark =
      (register: number, after: Step): Step =>
      (search) => {
        search.set(register, search.at);
        return after;
      };
    return mark(start, this.alternatives(node.alternatives, mark(start + 1, next), backward));
  }

  private backreference({ resolved }: AST.Backreference, next: Step, backward: boolean): Step {
    const starts = [resolved].flat().map((group) => this.registersOf(group));
    const fold = (text: string): string => (this.flags.includes('i') ? text.toUpperCase() : text);
    return (search) => {
      const { text, registers, at } = search;
      const start = starts.find((register) => registers[register + 1] !== FAILED);
      if (start === undefined) return next;
      const wanted = text.substring(registers[start]!, registers[start + 1]);
      search.at += backward ? -wanted.length : wanted.length;
      search.spend(wanted.length);
      return fold(text.substring(at, search.at)) === fold(wanted) ? next : undefined;
    };
  }

  private repetition(
    { element, min, max, greedy }: AST.Quantifier,
    next: Step,
    backward: boolean,
  ): Step {
    const choose = (search: Search, more: Step): Step =>
      greedy ? search.either(more, next) : search.either(next, more);
    if (element.type.startsWith('Character') && min <= 1 && max === Infinity) {
      // The commonest kind needs no count, and cannot match nothing.
      const again: Step = (search) => choose(search, once);
      const once = this.element(element, again, backward);
      return min === 0 ? again : once;
    }
    const [count, start] = [this.registers++, this.registers++];
    const head: Step = (search) => {
      if (search.registers[count]! < min) return turn;
      return search.registers[count]! < max ? choose(search, turn) : next;
    };
    const turn: Step = (search) => {
      search.set(start, search.at);
      return body;
    };
    const turnEnd: Step = (search) => {
      const { registers, at } = search;
      if (registers[count]! >= min && registers[start] === at) return undefined;
      search.set(count, registers[count]! + 1);
      return head;
    };
    const body = this.element(element, turnEnd, backward);
    return (search) => {
      search.set(count, 0);
      return head;
    };
  }

  private registersOf(group: AST.CapturingGroup): number {
    if (!this.groups.has(group)) {
      this.groups.set(group, this.registers);
      this.registers += 2;
    }
    return this.groups.get(group)!;
  }
}

function matchAt(engine: RegExp, text: string, at: number): RegExpExecArray | null {
  engine.lastIndex = at;
  return engine.exec(text);
}
