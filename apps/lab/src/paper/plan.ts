import type { SchedulerName } from './schedulers.js';

/** How much each experiment measures. */
export interface Plan {
  readonly seed: number;
  /** Each figure is the median of this many runs, taken in turns with those it is compared with. */
  readonly repeats: number;
  /** About how long one run lasts. */
  readonly runSeconds: number;
  /** Commands that each worker gets before anything is timed. */
  readonly warmUpCommands: number;
  readonly workers: readonly number[];
  readonly lightWorkers: readonly number[];
  /** Shares of transactions on the hot key. */
  readonly lightShares: readonly number[];
  readonly heavyShares: readonly number[];
  readonly pending: readonly number[];
  readonly spinsUs: readonly number[];
  readonly sleepsUs: readonly number[];
  /** Table I probes with this many transactions, and compares every pair of this many batches. */
  readonly table: { readonly transactions: number; readonly batches: number };
  readonly tpcc: {
    readonly warehouses: readonly number[];
    /** Those that are left out are the specification's. */
    readonly sizes: { readonly customers?: number; readonly items?: number };
    /** In one run. */
    readonly transactions: number;
    /** Each worker compiles the procedures for itself, which takes thousands of calls. */
    readonly warmUpRuns: number;
  };
  readonly replicas: {
    readonly schedulers: readonly SchedulerName[];
    readonly workers: readonly number[];
    readonly conflictWorkers: readonly number[];
    readonly lightShares: readonly number[];
    readonly heavyShares: readonly number[];
    readonly runSeconds: number;
  };
  readonly targets: {
    readonly repeats: number;
    readonly hotWorkers: readonly number[];
    readonly hotShares: readonly number[];
    readonly benchSeconds: number;
    readonly idleSeconds: number;
  };
}

/** The cost of a transaction in the paper's experiments. */
export const SLEEP_US = 200;

export const fullPlan: Plan = {
  seed: 1,
  repeats: 3,
  runSeconds: 0.4,
  warmUpCommands: 4000,
  workers: [1, 2, 4, 8, 16],
  lightWorkers: [4, 16],
  lightShares: [0, 0.001, 0.0025, 0.005, 0.01],
  heavyShares: [0, 0.1, 0.2, 0.3, 0.5, 1],
  pending: [100, 300, 1000, 3000, 10_000, 30_000, 100_000],
  spinsUs: [0, 1, 2, 5, 10, 20, 100],
  sleepsUs: [10, 50, 200, 1000],
  table: { transactions: 2_000_000, batches: 1000 },
  tpcc: { warehouses: [1, 2, 4, 8], sizes: {}, transactions: 4000, warmUpRuns: 5 },
  replicas: {
    schedulers: ['index', 'CBASE', 'batchCBASE 100', 'batchCBASE 200', 'batchCBASE 400'],
    workers: [1, 2, 4, 8, 16],
    conflictWorkers: [4, 16],
    lightShares: [0, 0.001, 0.005, 0.01],
    heavyShares: [0, 0.1, 0.2, 0.5, 1],
    runSeconds: 1,
  },
  targets: {
    repeats: 5,
    hotWorkers: [4, 16],
    hotShares: [0.05, 0.1, 0.25, 0.5],
    benchSeconds: 1.5,
    idleSeconds: 5,
  },
};

export const quickPlan: Plan = {
  seed: 1,
  repeats: 1,
  runSeconds: 0.1,
  warmUpCommands: 500,
  workers: [1, 2, 8],
  lightWorkers: [8],
  lightShares: [0, 0.002, 0.01],
  heavyShares: [0, 0.2, 0.5, 1],
  pending: [100, 1000, 10_000, 100_000],
  spinsUs: [0, 2, 20],
  sleepsUs: [50, 200],
  table: { transactions: 200_000, batches: 450 },
  tpcc: {
    warehouses: [1, 4],
    sizes: { customers: 30, items: 1000 },
    transactions: 400,
    warmUpRuns: 1,
  },
  replicas: {
    schedulers: ['index', 'batchCBASE 200'],
    workers: [1, 4],
    conflictWorkers: [4],
    lightShares: [0, 0.01],
    heavyShares: [0, 0.5],
    runSeconds: 0.2,
  },
  targets: {
    repeats: 1,
    hotWorkers: [16],
    hotShares: [0.1, 0.5],
    benchSeconds: 0.5,
    idleSeconds: 1,
  },
};
