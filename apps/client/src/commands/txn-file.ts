import { readJson } from '@psmr/cli';
import type { AnyOperation, Condition, Transaction } from '@psmr/sdk';
import { z } from 'zod';

const TESTS = ['exists', 'equals', 'notEquals', 'atLeast', 'atMost', 'revision'];

/** Says what is wanted, but leaves a missing key to the message for that. */
function wants(message: string): { error(issue: { input?: unknown }): string | undefined } {
  return { error: ({ input }) => (input === undefined ? undefined : message) };
}

const binary = z
  .strictObject({ base64: z.base64() })
  .transform(({ base64 }) => Buffer.from(base64, 'base64'));
const bytes = z.union([z.string(), binary], wants('give a string in quotes, or {"base64": "..."}'));
const whole = z.union(
  [z.int(), z.int64()],
  wants('give a whole number of at most 64 bits, without quotes'),
);

const revision = z
  .string(wants('give the revision as decimal text in quotes'))
  .regex(/^\d{1,19}$/, 'give the revision as decimal text in quotes')
  .transform(BigInt);
const range = { prefix: bytes.optional(), from: bytes.optional(), to: bytes.optional() };

const operation = z
  .discriminatedUnion(
    'op',
    [
      z.strictObject({ op: z.literal('get'), key: bytes }),
      z.strictObject({
        op: z.literal('put'),
        key: bytes,
        value: bytes,
        ttlMs: z.int().min(1).optional(),
      }),
      z.strictObject({ op: z.literal('del'), key: bytes }),
      z.strictObject({ op: z.literal('incr'), key: bytes, by: whole.optional() }),
      z.strictObject({
        op: z.literal('cas'),
        key: bytes,
        expected: bytes.nullable(),
        value: bytes,
      }),
      z.strictObject({ op: z.literal('entry'), key: bytes }),
      z.strictObject({
        op: z.literal('range'),
        ...range,
        limit: z.int().min(1).optional(),
        reverse: z.boolean().optional(),
        keysOnly: z.boolean().optional(),
      }),
      z.strictObject({ op: z.literal('delRange'), ...range, all: z.boolean().optional() }),
    ],
    wants('give each command an "op" of get, put, del, incr, cas, entry, range or delRange'),
  )
  .transform((fields) => fields as AnyOperation);

const condition = z
  .strictObject({
    key: bytes,
    exists: z.boolean().optional(),
    equals: bytes.optional(),
    notEquals: bytes.optional(),
    atLeast: whole.optional(),
    atMost: whole.optional(),
    revision: revision.optional(),
  })
  .refine(
    (fields) => Object.keys(fields).length === 2,
    `give a key and exactly one of ${TESTS.join(', ')}`,
  )
  .transform((fields) => fields as Condition);

const transaction = z.strictObject({
  conditions: z.array(condition).optional(),
  commands: z.array(operation),
  otherwise: z.array(operation).optional(),
});

export function readTransaction(path: string): Promise<Transaction<AnyOperation>> {
  return readJson(path, transaction);
}
