// The part of Vitest that the Paxos tests use. It lists them, so that they can run again and again.

export { expect } from 'vitest';

export interface Test {
  readonly name: string;
  /** Throws if the test fails. */
  readonly run: () => unknown;
}

export const tests: Test[] = [];

export function describe(_name: string, body: () => void): void {
  body();
}

export function test(name: string, run: () => unknown): void {
  tests.push({ name, run });
}

test.each =
  (rows: readonly unknown[]) =>
  (name: string, run: (...row: unknown[]) => unknown): void => {
    for (const [index, row] of rows.entries()) {
      const values = Array.isArray(row) ? row : [row];
      test(`${name} [row ${index + 1}]`, () => run(...values));
    }
  };
