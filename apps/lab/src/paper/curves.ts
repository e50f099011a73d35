import type { Point, Series } from '../plot/index.js';

/** Gathers points by the name of their series, in the order in which the names first appear. */
export class Curves {
  private readonly points = new Map<string, Point[]>();

  add(name: string, x: number, y: number): void {
    this.points.set(name, [...(this.points.get(name) ?? []), [x, y]]);
  }

  /** NaN where nothing was measured. */
  at(name: string, x: number): number {
    return this.points.get(name)?.find(([other]) => other === x)?.[1] ?? Number.NaN;
  }

  series(): Series[] {
    return [...this.points].map(([name, points]) => ({ name, points }));
  }
}
