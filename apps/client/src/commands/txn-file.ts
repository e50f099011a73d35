import { readJson } from '@psmr/cli';
import type { Condition, Transaction } from '@psmr/sdk';
import { z } from 'zod';

const TESTS = ['exists', 'equals', 'notEquals', 'atLeast', 'atMost'];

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

const operation = z.discriminatedUnion(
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
    z.strictObject({ op: z.literal('cas'), key: bytes, expected: bytes.nullable(), value: bytes }),
  ],
  wants('give each command an "op" of get, put, del, incr or cas'),
);

const condition = z
  .strictObject({
    key: bytes,
    exists: z.boolean().optional(),
    equals: bytes.optional(),
    notEquals: bytes.optional(),
    atLeast: whole.optional(),
    atMost: whole.optional(),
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

export function readTransaction(path: string): Promise<Transaction> {
  return readJson(path, transaction);
}
