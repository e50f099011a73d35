import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ValueSource } from '../src/bench/commands.js';
import { distributions } from '../src/bench/distributions.js';
import { planOf } from '../src/bench/plan.js';
import { Random } from '../src/bench/random.js';
import { workloadOf } from '../src/bench/workload.js';
import { parseYcsb } from '../src/bench/ycsb-file.js';

const DRAWS = 200_000;
const indexOf = ({ key }) => Number(/^key:(0|[1-9]\d*)$/.exec(Buffer.from(key).toString())[1]);

async function workloadFor(flags, ycsb = undefined) {
  const plan = { ...(await planOf({ seed: 1, ...flags })), ycsb };
  return workloadOf(plan, new ValueSource(16, new Random(1)));
}

function countsOf(name, keys) {
  const pick = distributions[name](new Random(1));
  const counts = new Array(keys).fill(0);
  for (let left = DRAWS; left > 0; left--) counts[pick(keys)]++;
  expect(Object.keys(counts)).toHaveLength(keys);
  return counts;
}

/** Pearson's test, at four standard deviations. */
function expectFit(counts, weights) {
  const scale = counts.reduce((a, b) => a + b) / weights.reduce((a, b) => a + b);
  const terms = counts.map(
    (count, at) => (count - weights[at] * scale) ** 2 / (weights[at] * scale),
  );
  expect(terms.reduce((a, b) => a + b)).toBeLessThan(
    counts.length + 4 * Math.sqrt(2 * counts.length),
  );
}

describe('distributions', () => {
  test('uniform favours no key', () => {
    expectFit(countsOf('uniform', 100), new Array(100).fill(1));
  });

  test.each([1, 3, 100])("latest follows Zipf's law from the newest of %i keys", (keys) => {
    expectFit(
      countsOf('latest', keys),
      Array.from({ length: keys }, (_, at) => (keys - at) ** -0.99),
    );
  });

  test("zipfian has YCSB's hot keys, scattered", () => {
    const counts = countsOf('zipfian', 50_000);
    const hottest = counts.toSorted((a, b) => b - a).slice(0, 5);
    // 26.469 is the sum of k^-0.99 over YCSB's ten thousand million ranks.
    for (const [at, count] of hottest.entries()) {
      expect(count / ((DRAWS * (at + 1) ** -0.99) / 26.469)).toBeCloseTo(1, 1);
    }
    const places = hottest.map((count) => counts.indexOf(count));
    expect(Math.max(...places) - Math.min(...places)).toBeGreaterThan(10_000);
  });
});

describe('the built-in load', () => {
  test('--conflict sends its share to key:0, and spreads distinct keys evenly over the rest', async () => {
    const workload = await workloadFor({ keys: 12, keysPerTxn: 5, conflict: 0.25, reads: 0.1 });
    const counts = new Array(12).fill(0);
    let reads = 0;
    for (let left = 10_000; left > 0; left--) {
      const { commands } = workload.begin({});
      for (const key of new Set(commands.map(indexOf))) counts[key]++;
      if (commands[0].op === 'get') reads++;
    }
    expect(counts.reduce((a, b) => a + b)).toBe(50_000);
    expectFit([counts[0], 10_000 - counts[0]], [1, 3]);
    expectFit([reads, 10_000 - reads], [1, 9]);
    expectFit(counts.slice(1), new Array(11).fill(1));
  });

  test('a seed fixes the keys', async () => {
    const keysOf = async (seed) => {
      const workload = await workloadFor({ seed, keys: 1e9, conflict: 0 });
      return Array.from({ length: 50 }, () => indexOf(workload.begin({})));
    };
    expect(await keysOf(5)).toEqual(await keysOf(5));
    expect(await keysOf(5)).not.toEqual(await keysOf(6));
  });

  test.each([
    [{ seconds: 1, ops: 1 }, 'give one'],
    [{ ops: 1, warmup: 1 }, 'no --warmup'],
    [{ op: 'incr', valueBytes: 5 }, 'leave out --value-bytes'],
    [{ workload: 'file', reads: 0 }, 'leave out --reads'],
    [{ keys: 4, keysPerTxn: 4, conflict: 0.5 }, '--keys 5 or more'],
    [{ valueBytes: 1e6, keysPerTxn: 9 }, 'lower --keys-per-txn'],
    [{ history: 'file', valueBytes: 4 }, 'unique values'],
  ])('%j is refused', async (flags, message) => {
    await expect(planOf(flags)).rejects.toMatchObject({
      code: 'USAGE',
      message: expect.stringContaining(message),
    });
  });
});

describe('a YCSB workload', () => {
  test('reads only records whose inserts were acknowledged, and repeats a failed insert', async () => {
    const text =
      'readproportion=0.5\nupdateproportion=0\ninsertproportion=0.5\nrequestdistribution=latest';
    const workload = await workloadFor({ keys: 1 }, parseYcsb(text, 'file'));
    const random = new Random(2);
    const acknowledged = new Set([0]);
    const open = [];
    let newestRead = 0;
    for (let left = 3000; left > 0; left--) {
      const task = {};
      const command = workload.begin(task);
      if (command.op === 'put') open.push(task);
      else {
        expect(acknowledged.has(indexOf(command))).toBe(true);
        newestRead = Math.max(newestRead, indexOf(command));
      }
      if (open.length < 8) continue;
      const [done] = open.splice(random.below(8), 1);
      if (random.below(10) === 0) workload.fail(done);
      else workload.follow(done, void acknowledged.add(done.key));
    }
    expect(newestRead).toBeGreaterThan(1000);
  });

  test('scans a drawn number of records, over as many pages as they take', async () => {
    const text =
      'readproportion=0\nupdateproportion=0\nscanproportion=1\nminscanlength=3\nmaxscanlength=5';
    const workload = await workloadFor({ keys: 10 }, parseYcsb(text, 'file'));
    const limits = new Set(Array.from({ length: 100 }, () => workload.begin({}).limit));
    expect([...limits].sort()).toEqual([3, 4, 5]);
    const task = {};
    const { limit } = workload.begin(task);
    const rest = workload.follow(task, { entries: [{}, {}], next: 'key:7' });
    expect(rest).toEqual({ op: 'range', from: 'key:7', to: 'key;', limit: limit - 2 });
    expect(workload.follow(task, { entries: Array(limit - 2), next: 'key:9' })).toBeUndefined();
  });

  test("is read with Java's syntax and YCSB's defaults", () => {
    const text =
      '! note\n recordcount : 1\\\n  20\nfieldcount 2\nfieldcount=\\u0033 \nredis.host=x\n';
    expect(parseYcsb(text, 'file')).toMatchObject({
      records: 120,
      valueBytes: 300,
      read: 0.95,
      update: 0.05,
      distribution: 'uniform',
      warnings: ['file, line 6: ignoring redis.host'],
    });
  });

  test.each([
    ['scanproportion=0.95\nscanlengthdistribution=zipfian', 'use uniform'],
    ['scanproportion=0.95\nminscanlength=9\nmaxscanlength=5', 'from 9 to 10000'],
    ['\nrequestdistribution=hotspot', 'line 2: requestdistribution=hotspot: that is not supported'],
    ['readproportion=0,5', 'readproportion=0,5: give a number'],
    ['recordcount=1,000', 'recordcount=1,000: give a whole number'],
    ['readproprtion=1', 'did you mean "readproportion"'],
    ['readproportion=0\nupdateproportion=0', 'every proportion is 0'],
    ['# nothing', 'sets no YCSB property'],
  ])('%j is refused', (text, message) => {
    expect(() => parseYcsb(text, 'file')).toThrow(message);
  });

  test('made of scraps is either sound or refused in one line', () => {
    const names = [
      'recordcount',
      'readproportion',
      'updateproportion',
      'fieldlength',
      'workload',
      'requestdistribution',
      '__proto__',
    ];
    const scrap = fc.oneof(
      fc.constantFrom('0', '1', '.', 'e9', '-', '\\', '\\u', '\n', ' ', 'latest'),
      fc.string({ unit: 'binary', maxLength: 2 }),
    );
    const line = fc.tuple(
      fc.constantFrom(...names),
      fc.constantFrom('=', ':', ' ', ''),
      fc.array(scrap, { maxLength: 3 }),
    );
    const property = fc.property(fc.array(line, { maxLength: 3 }), (lines) => {
      let mix = null;
      try {
        mix = parseYcsb(lines.map((parts) => parts.flat().join('')).join('\n'), 'file');
      } catch (error) {
        expect(error).toMatchObject({
          code: 'BAD_WORKLOAD',
          message: expect.not.stringMatching(/\p{Cc}/u),
        });
        return;
      }
      expect(mix.read + mix.update + mix.insert + mix.readModifyWrite).toBeCloseTo(1);
      expect(Number.isSafeInteger(mix.valueBytes)).toBe(true);
    });
    fc.assert(property, { numRuns: 3000, seed: 1 });
  });
});
