import { describe, expect, test } from 'vitest';
import { explore, finish, saw, Violation } from './support/explorer.js';
import { accessOf, conflict, range } from './support/schedulers.js';
import { builtFile, importStepwise } from './support/stepwise.js';

const indexFile = builtFile('@psmr/scheduler-index', 'index-scheduler.js');
const index = await importStepwise(indexFile);
const cbase = await importStepwise(builtFile('@psmr/scheduler-cbase', 'cbase-scheduler.js'));
const batch = await importStepwise(builtFile('@psmr/scheduler-cbase', 'batch-cbase-scheduler.js'));
const sequential = await importStepwise(builtFile('@psmr/executor', 'sequential-scheduler.js'));
const printed = await importStepwise(new URL('./support/printed-algorithm.js', import.meta.url));
const { ReadyQueue } = await importStepwise(builtFile('@psmr/executor', 'ready-queue.js'));
const { Completions } = await importStepwise(builtFile('@psmr/executor', 'completions.js'));

const [WAITING, REPORTED, FINISHED] = [0, 1, 2];

/** One thread inserts. Each command that is reported gets a thread, which removes it. */
function exploreScheduler(module, options, commands) {
  const Scheduler = Object.entries(module).find(([name]) => name.endsWith('Scheduler'))[1];
  const accesses = commands.map((command) => accessOf(command));
  return explore((world) => {
    const window = options.window ?? commands.length;
    const scheduler = new Scheduler({ ...options, window });
    const stages = world.words(commands.length);
    /** For each ticket in use, its command's number plus one. */
    const holders = world.words(window);
    const blocked = (id) =>
      range(id).some((i) => stages[i] !== FINISHED && conflict(commands[i], commands[id]));
    const sink = {
      push(ticket) {
        const id = holders[ticket] - 1;
        if (stages[id] !== WAITING) throw new Violation('runs twice');
        if (blocked(id)) throw new Violation('runs too early');
        stages[id] = REPORTED;
        world.spawn(1 + id, run(id, ticket));
      },
    };
    function* run(id, ticket) {
      stages[id] = FINISHED;
      yield* finish(module.attach(finish(scheduler.share()).data)).remove(ticket, sink);
      holders[ticket] = 0;
    }
    function* insertAll() {
      for (const [id, access] of accesses.entries()) {
        if (commands[id].cheap && (yield* scheduler.isFree(access))) {
          if (blocked(id)) throw new Violation('runs too early');
          stages[id] = FINISHED;
          continue;
        }
        if (saw(holders.indexOf(0)) < 0) {
          yield* scheduler.flush(sink);
          yield () => holders.includes(0);
        }
        const ticket = saw(holders.indexOf(0));
        holders[ticket] = id + 1;
        if (!(yield* scheduler.insert(ticket, access, sink))) throw new Violation('is refused');
      }
      yield* scheduler.flush(sink);
    }
    world.spawn(0, insertAll());
    return () => {
      if (stages.includes(WAITING)) throw new Violation('is lost');
      if (holders.some(Boolean)) throw new Violation('is never removed');
      if (scheduler.isFree && !finish(scheduler.isFree(everything))) {
        throw new Violation('leaves something behind');
      }
    };
  });
}

const everything = accessOf({ barrier: true });
const [x, y, xy, readX] = [{ write: [0] }, { write: [1] }, { write: [0, 1] }, { read: [0] }];
const [list, clear, put] = [{ readPrefix: ['a'] }, { writePrefix: ['a'] }, { write: ['a1'] }];

describe('the explorer finds', () => {
  test('that the printed algorithm can run a command twice', () => {
    expect(exploreScheduler(printed, {}, [x, y, xy]).violations).toHaveProperty('runs twice');
  });

  test('that the printed algorithm can lose a command', () => {
    expect(exploreScheduler(printed, {}, [x, xy]).violations).toHaveProperty('is lost');
  });

  test('a lost command in the index once one compare-and-swap is made a store', async () => {
    const swap = 'Atomics.compareExchange(states, bucket, state, next) !== state';
    const broken = await importStepwise(indexFile, (source) =>
      source.replace(swap, 'Atomics.store(states, bucket, next) !== next'),
    );
    expect(exploreScheduler(broken, { slots: 2 }, [x, x]).violations).toHaveProperty('is lost');
  });
});

describe.each([
  ['index', index, { slots: 2 }],
  ['index of more buckets', index, { slots: 13 }],
  ['CBASE', cbase, {}],
  ['batchCBASE', batch, { batchSize: 2, bitmapBits: 2 }],
  ['sequential', sequential, {}],
])('%s is right in every interleaving of', (_, module, options) => {
  test.each([
    ['three writers of one key', [x, x, x]],
    ['a command that waits on two others', [x, y, xy]],
    ['one that releases two others', [xy, x, y]],
    ['two readers and then a writer', [readX, readX, x]],
    ['a writer and then two readers', [x, readX, readX]],
    ['a writer between readers', [readX, x, readX]],
    ['a barrier between independent ones', [x, { barrier: true }, y]],
    ['keys in opposite orders, on tickets used again', [xy, { write: [1, 0] }, xy], 2],
    ['a read of a prefix and then two writes inside it', [list, put, { write: ['a2'] }]],
    ['a write between reads of its prefix', [list, put, list]],
    ['a new length of prefix, whether or not anything is pending', [put, list, put]],
    ['a write of a prefix, a read inside it and a read of it', [clear, { read: ['a1'] }, list]],
    ['a cheap write behind a read of its prefix', [list, list, { ...put, cheap: true }]],
    ['a cheap one that may run without an insert', [x, xy, { ...y, cheap: true }]],
  ])('%s', (_, commands, window = undefined) => {
    const { violations, states } = exploreScheduler(module, { ...options, window }, commands);
    expect(violations).toEqual({});
    expect(states).toBeGreaterThan(10);
  });
});

test.each([
  { runs: [[0, 1]], workers: 2 },
  { runs: [[0], [1]], workers: 1 },
])('no interleaving strands a ready ticket or gives it to two workers: %j', ({ runs, workers }) => {
  const { violations } = explore((world) => {
    const queue = new ReadyQueue(finish(ReadyQueue.allocate(2)));
    const takes = world.words(2);
    function* work() {
      for (let left = 2 / workers; left > 0; ) {
        const ticket = yield* queue.take();
        if (ticket < 0) {
          yield* queue.sleep();
        } else {
          takes[ticket]++;
          left--;
        }
      }
    }
    for (const id of range(workers)) world.spawn(id, work());
    for (const [i, tickets] of runs.entries()) {
      world.spawn(workers + i, queue.publish({ tickets, length: tickets.length }, 0));
    }
    return () => {
      if (`${takes}` !== '1,1') throw new Violation(`tickets were taken ${takes} times`);
    };
  });
  expect(violations).toEqual({});
});

test('no interleaving leaves the main thread asleep beside a completion', () => {
  const { violations } = explore((world) => {
    const completions = new Completions(finish(Completions.allocate(2)));
    const collected = world.words(2);
    function* collectAll() {
      while (collected.includes(0)) {
        yield* completions.wait(1, Number.POSITIVE_INFINITY);
        yield world.woken;
        yield* completions.collect({ push: (ticket) => collected[ticket]++ });
      }
    }
    for (const ticket of [0, 1]) world.spawn(ticket, completions.push(ticket));
    world.spawn(2, collectAll());
    return () => {
      if (`${collected}` !== '1,1') throw new Violation(`collected ${collected} times`);
    };
  });
  expect(violations).toEqual({});
});
