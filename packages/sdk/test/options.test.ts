import { expect, test } from 'vitest';
import { setUp } from './support/fake-cluster.js';

test.each([
  [{ cluster: undefined }, 'BAD_OPTION', /at least one replica/],
  [{ cluster: [] }, 'BAD_OPTION', /at least one replica/],
  [{ cluster: ' , ' }, 'BAD_OPTION', /at least one replica/],
  [{ cluster: 'replica1' }, 'BAD_ADDRESS', /HOST:PORT/],
  [{ timeoutMs: 0 }, 'BAD_OPTION', /timeoutMs must be above 0/],
  [{ timeoutMs: Number.NaN }, 'BAD_OPTION', /timeoutMs must be above 0/],
  [{ pendingMax: -1 }, 'BAD_OPTION', /pendingMax must be above 0/],
])('the options %o are refused by the constructor', (options, code, message) => {
  expect(() => setUp(options)).toThrow(
    expect.objectContaining({ code, message: expect.stringMatching(message) }),
  );
});

test('addresses may have spaces, capitals, repeats and a comma at the end', async () => {
  const { replicas, issue } = setUp({ cluster: ' Replica2:7400, replica2:7400 ,replica3:7400,' });
  for (const replica of replicas) replica.dialError = 'UNREACHABLE';
  await issue('w1');
  expect(replicas.map(({ dialedAtMs }) => dialedAtMs.length)).toEqual([0, 1, 1]);
});

test('a request has 10 s by default', async () => {
  const { clock, issue } = setUp();
  const [read] = await issue('r1');
  await clock.advance(9999);
  expect(read).toEqual({});
  await clock.advance(1);
  expect(read.message).toBe('the leader did not answer within 10000 ms');
});
