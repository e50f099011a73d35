import { expect, test } from 'vitest';
import { codeOf, Driver, drain, MiB, randomOf, stream } from './harness.js';

function check({ store }, chunks) {
  return codeOf(() => {
    const checker = store.checkSnapshot();
    for (const chunk of chunks) checker.add(chunk);
    checker.finish();
  });
}

function chunksOf(keys, valueBytes) {
  const driver = new Driver();
  driver.deploy('exports.p = { keys() {}, run() {} };');
  for (let i = 0; i <= keys; i++) {
    driver.put(`key:${i}`, Buffer.alloc(valueBytes, i), i % 2 ? undefined : 1000);
  }
  driver.del('key:0');
  return drain(driver.store.snapshot());
}

test('a sound snapshot passes the check, which leaves the store as it was', () => {
  const driver = new Driver();
  driver.put('mine', 'kept');
  for (const chunks of [chunksOf(0, 0), chunksOf(5000, 300), chunksOf(2, 4 * MiB)]) {
    expect(check(driver, chunks)).toBe('no error');
  }
  expect([...driver.contents()]).toEqual([['mine', 'kept']]);
});

test('missing, repeated and foreign chunks fail the check', () => {
  const [header, first, second] = chunksOf(2, MiB);
  const driver = new Driver();
  for (const chunks of [
    [],
    [first, second],
    [header, first],
    [header, first, first],
    [header, first, second, second],
  ]) {
    expect(check(driver, chunks)).toBe('BAD_SNAPSHOT');
  }
});

test('a snapshot too large for the store fails the check', () => {
  expect(check(new Driver({ capacityBytes: MiB }), chunksOf(2, MiB))).toBe('OUT_OF_MEMORY');
});

test('the check and a restore agree on each garbled snapshot, with seed 3', async () => {
  const good = chunksOf(12, 9);
  const driver = new Driver({ capacityBytes: MiB });
  const random = randomOf(3);
  const verdicts = new Set();
  for (let round = 0; round < 500; round++) {
    const chunks = good.map((chunk) => Buffer.from(chunk));
    const target = chunks[random(2)];
    target[random(target.length)] ^= 1 + random(255);
    const failure = await driver.store.restore(stream(chunks)).catch((error) => error);
    expect(check(driver, chunks), `round ${round}`).toBe(failure?.code ?? 'no error');
    verdicts.add(failure?.code);
  }
  expect(verdicts).toEqual(new Set(['BAD_SNAPSHOT', undefined]));
});
