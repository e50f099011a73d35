/**
 * How a worker thread gets its own handle on an object whose state is in shared memory: it imports
 * `module` and calls that module's `attach(data)`.
 */
export interface Shared {
  /** The URL of built JavaScript. */
  readonly module: string;
  /** Anything that `structuredClone` copies; `SharedArrayBuffer`s in it stay shared. */
  readonly data: unknown;
}
