import { randomInt } from 'node:crypto';
import { readText, UsageError } from '@psmr/cli';
import { limits } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';
import { UNIQUE_VALUE_BYTES } from './commands.js';
import { parseYcsb, type Ycsb } from './ycsb-file.js';

const WORKLOAD_BYTES_MAX = 1024 * 1024;
/** More than a key and the framing of its command take. */
const OVERHEAD_BYTES_PER_KEY = 32;

export interface BenchFlags {
  readonly seconds?: number;
  readonly ops?: number;
  readonly warmup?: number;
  readonly connections?: number;
  readonly inflight?: number;
  readonly rate?: number;
  readonly keys?: number;
  readonly valueBytes?: number;
  readonly reads?: number;
  readonly op?: 'put' | 'incr';
  readonly keysPerTxn?: number;
  readonly conflict?: number;
  readonly sleepUs?: number;
  readonly spinUs?: number;
  readonly workload?: string;
  readonly preload?: boolean;
  readonly seed?: number;
  readonly history?: string;
  readonly json?: boolean;
}

type Optional = 'rate' | 'conflict' | 'history';

/** The flags with their defaults filled in. Of `seconds` and `ops`, one may be Infinity. */
export interface Plan
  extends Required<Omit<BenchFlags, Optional | 'workload'>>,
    Pick<BenchFlags, Optional> {
  readonly ycsb: Ycsb | undefined;
}

export async function planOf(flags: BenchFlags): Promise<Plan> {
  checkFlags(flags);
  const { workload } = flags;
  const ycsb =
    workload === undefined
      ? undefined
      : parseYcsb(await readText(workload, WORKLOAD_BYTES_MAX), workload);
  const { seconds, ops } = lengthOf(flags, ycsb);
  const inflight = flags.inflight ?? Math.max(256, flags.connections ?? 0);
  const plan: Plan = {
    reads: 0,
    op: 'put',
    keysPerTxn: 1,
    sleepUs: 0,
    spinUs: 0,
    json: false,
    ...flags,
    ycsb,
    seconds,
    ops,
    warmup: flags.warmup ?? (ops === Infinity ? Math.min(1, seconds / 5) : 0),
    inflight,
    // Any more would stay idle.
    connections: Math.min(flags.connections ?? 4, inflight),
    keys: flags.keys ?? ycsb?.records ?? 100_000,
    valueBytes: flags.valueBytes ?? ycsb?.valueBytes ?? 100,
    preload: flags.preload === true || ycsb !== undefined,
    seed: flags.seed ?? randomInt(2 ** 32),
  };
  checkPlan(plan);
  return plan;
}

function lengthOf(flags: BenchFlags, ycsb: Ycsb | undefined): { seconds: number; ops: number } {
  const given = flags.seconds !== undefined || flags.ops !== undefined;
  const { seconds, ops } = given ? flags : { seconds: ycsb?.secondsMax, ops: ycsb?.operations };
  return { seconds: seconds ?? (ops === undefined ? 10 : Infinity), ops: ops ?? Infinity };
}

function checkFlags(flags: BenchFlags): void {
  const { seconds, ops, op, valueBytes, workload, reads, keysPerTxn, conflict } = flags;
  demand(
    seconds === undefined || ops === undefined,
    '--seconds and --ops both end the run; give one',
  );
  demand(seconds !== 0, '--seconds 0 measures nothing; give more');
  demand(
    op !== 'incr' || valueBytes === undefined,
    '--op incr writes counters; leave out --value-bytes',
  );
  const mix = {
    '--reads': reads,
    '--op': op,
    '--keys-per-txn': keysPerTxn,
    '--conflict': conflict,
  };
  for (const [flag, value] of Object.entries(mix)) {
    demand(
      workload === undefined || value === undefined,
      `--workload sets the mix of operations; leave out ${flag}`,
    );
  }
}

function checkPlan(plan: Plan): void {
  const { keys, keysPerTxn, conflict = 1, valueBytes, op } = plan;
  const { valueBytesMax, costUsMax } = storeLimits;
  demand(
    plan.warmup === 0 || plan.ops === Infinity,
    'a run of a set number of operations has no --warmup; use --seconds',
  );
  const keysMin = keysPerTxn + (conflict < 1 ? 1 : 0);
  const besides = conflict < 1 ? ' besides key:0' : '';
  demand(
    keys >= keysMin,
    `each operation needs ${keysPerTxn} distinct keys${besides}; give --keys ${keysMin} or more`,
  );
  demand(
    valueBytes <= valueBytesMax,
    `a value of ${valueBytes} bytes is too large; keep it to ${valueBytesMax}`,
  );
  demand(
    keysPerTxn * (valueBytes + OVERHEAD_BYTES_PER_KEY) <= limits.commandBytesMax,
    `a transaction may take ${limits.commandBytesMax} bytes; lower --keys-per-txn or --value-bytes`,
  );
  demand(
    plan.sleepUs + plan.spinUs <= costUsMax,
    `keep --sleep-us and --spin-us to ${costUsMax} together`,
  );
  demand(
    plan.history === undefined || !plan.ycsb?.scan,
    'a history cannot hold scans; leave out --history',
  );
  demand(
    plan.history === undefined || op === 'incr' || valueBytes >= UNIQUE_VALUE_BYTES,
    `--history needs unique values; give --value-bytes ${UNIQUE_VALUE_BYTES} or more`,
  );
}

function demand(condition: boolean, message: string): void {
  if (!condition) throw new UsageError(message);
}
