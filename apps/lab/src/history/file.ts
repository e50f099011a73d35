import { createReadStream } from 'node:fs';
import { createInterface } from 'node:readline';
import { InputError } from '@psmr/core';
import { z } from 'zod';
import { checkHistory, flawOf } from './check.js';
import type { CheckOptions, Operation, Report } from './types.js';

const VERSION = 1;

const key = z.string();
const value = z.string();
const whole = z.union([z.int(), z.string().regex(/^-?\d{1,19}$/)]);
const keyResult = z.union([z.string(), z.null(), z.boolean(), z.int()]);
const commandShapes = [
  { op: z.literal('get'), key },
  { op: z.literal('put'), key, value },
  { op: z.literal('del'), key },
  { op: z.literal('incr'), key, by: whole.optional() },
  { op: z.literal('cas'), key, expected: value.nullable(), value },
];
const commands = z.array(z.union(commandShapes.map((shape) => z.strictObject(shape))));
const tests = {
  exists: z.boolean(),
  equals: value,
  notEquals: value,
  atLeast: whole,
  atMost: whole,
};
const condition = z.union(
  Object.entries(tests).map(([name, operand]) => z.strictObject({ key, [name]: operand })),
);
const common = {
  client: z.union([z.number(), z.string()]).optional(),
  start: z.number(),
  end: z.number().optional(),
  outcome: z.enum(['ok', 'not-applied', 'unknown']),
  error: z.string().optional(),
};
const operation = z.discriminatedUnion('op', [
  z.strictObject({
    ...common,
    op: z.literal('txn'),
    conditions: z.array(condition).optional(),
    commands,
    otherwise: commands.optional(),
    result: z.strictObject({ succeeded: z.boolean(), results: z.array(keyResult) }).optional(),
  }),
  ...commandShapes.map((shape) =>
    z.strictObject({ ...common, ...shape, result: keyResult.optional() }),
  ),
]);
const header = z.object({ format: z.literal('psmr-history'), version: z.number() });
const initialValue = z.strictObject({ key, initial: value });
const trailer = z.strictObject({ operations: z.int() });

/** Checks a file that `psmr-client bench --history` wrote. Its operations are held in memory. */
export async function checkHistoryFile(
  path: string,
  options: Pick<CheckOptions, 'effortMax'> = {},
): Promise<Report> {
  const history = new HistoryReader();
  const input = createReadStream(path);
  let lineNumber = 0;
  try {
    for await (const line of createInterface({ input, crlfDelay: Infinity })) {
      lineNumber++;
      // Trimming also drops a byte-order mark.
      const text = line.trim();
      if (text) history.add(JSON.parse(text));
    }
  } catch (error) {
    const place = lineNumber > 0 ? `${path}, line ${lineNumber}` : path;
    throw new InputError('BAD_HISTORY', `${place}: ${(error as Error).message}`, { cause: error });
  } finally {
    input.destroy();
  }
  if (!history.complete) {
    // A write that is missing from it would make the reads of that write look wrong.
    const cause = 'lacks its last line, so operations may be missing; let the run finish';
    throw new InputError('BAD_HISTORY', `${path} ${cause}`);
  }
  return checkHistory(history.operations, { ...options, initial: history.initial });
}

class HistoryReader {
  readonly operations: Operation[] = [];
  readonly initial = new Map<string, string>();
  complete = false;
  private begun = false;

  add(record: unknown): void {
    if (typeof record !== 'object' || record === null) throw new Error('expected a JSON object');
    if (this.complete) throw new Error('the history has already ended; keep one run to a file');
    if (!this.begun) this.begin(record);
    else if ('initial' in record) {
      const { key, initial } = parse(initialValue, record);
      this.initial.set(key, initial);
    } else if ('operations' in record) {
      const { operations } = parse(trailer, record);
      const found = this.operations.length;
      if (operations !== found) throw new Error(`found ${found} operations of ${operations}`);
      this.complete = true;
    } else {
      parse(operation, record);
      const flaw = flawOf(record as Operation);
      if (flaw) throw new Error(`the operation ${flaw}`);
      this.operations.push(record as Operation);
    }
  }

  private begin(record: object): void {
    const version = header.safeParse(record).data?.version;
    if (version === undefined) throw new Error('not a history; make one with bench --history');
    if (version !== VERSION) throw new Error(`version ${version}; this checker reads ${VERSION}`);
    this.begun = true;
  }
}

function parse<T>(schema: z.ZodType<T>, record: unknown): T {
  const result = schema.safeParse(record);
  if (result.success) return result.data;
  const { path, message } = result.error.issues[0]!;
  throw new Error(path.length > 0 ? `${path.join('.')}: ${message}` : message);
}
