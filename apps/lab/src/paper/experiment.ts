import type { LinePlot } from '../plot/index.js';
import type { Plan } from './plan.js';

export interface Context {
  readonly plan: Plan;
  /** Says what is being measured now. */
  step(label: string): void;
}

/** One line of the closing table. */
export interface Finding {
  readonly what: string;
  readonly value: number;
  readonly unit: string;
  /** The figure to reach, or the paper's, in words. */
  readonly target?: string;
  readonly met?: boolean;
}

export interface Outcome {
  /** By the name of the file, less `.svg`. */
  readonly plots: Readonly<Record<string, LinePlot>>;
  readonly findings: readonly Finding[];
}

export type Experiment = (context: Context) => Promise<Outcome>;

export function atLeast(target: number, finding: Finding): Finding {
  return { ...finding, target: `≥ ${target}`, met: finding.value >= target };
}

export function atMost(target: number, finding: Finding): Finding {
  return { ...finding, target: `≤ ${target}`, met: finding.value <= target };
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** Without the error of binary fractions: 0.07 gives 7. */
export function percent(share: number): number {
  return Number((100 * share).toPrecision(12));
}
