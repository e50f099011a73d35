import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import { KeyedQueue } from '@psmr/scheduler-index';
import { expect, test } from 'vitest';

/** Tasks that run until they are told to end. */
function manualTasks(queue) {
  const running = new Map();
  return {
    submit: (name, options) =>
      queue.run(options, () => new Promise((end) => running.set(name, end))),
    async runningAfter(...ended) {
      await turn();
      for (const name of ended) {
        running.get(name)(name);
        running.delete(name);
      }
      await turn();
      return [...running.keys()].join('');
    },
  };
}

test('readers run together, and none passes a waiting writer', async () => {
  const { submit, runningAfter } = manualTasks(new KeyedQueue());
  submit('a', { read: ['x'] });
  submit('b', { read: ['x', 'x'] });
  submit('c', { read: ['x'], write: ['x'] });
  submit('d', { read: ['x'] });
  submit('e', { write: ['y'] });
  expect(await runningAfter()).toBe('abe');
  expect(await runningAfter('a', 'e')).toBe('b');
  expect(await runningAfter('b')).toBe('c');
  expect(await runningAfter('c')).toBe('d');
});

test.each([1, 2, 3])('results are sequential and concurrency is bounded, seed %i', async (seed) => {
  let state = seed;
  const random = (bound) => {
    state = (state * 48_271) % 0x7fff_ffff;
    return state % bound;
  };
  const keys = () => Array.from({ length: random(3) }, () => `k${random(12)}`);
  const tasks = Array.from({ length: 1000 }, () => ({ read: keys(), write: keys() }));
  const look = (store, { read, write }) => [...read, ...write].map((key) => store.get(key));
  const change = (store, { write }, id) => write.map((key) => store.set(key, id));
  const [model, store] = [new Map(), new Map()];
  const expected = tasks.map((task, id) => [look(model, task), change(model, task, id)][0]);
  const queue = new KeyedQueue({ concurrency: 3 });
  let [now, most] = [0, 0];
  const results = tasks.map((task, id) =>
    queue.run(task, async () => {
      most = Math.max(most, ++now);
      const seen = look(store, task);
      for (let wait = random(4); wait > 0; wait--) await turn();
      change(store, task, id);
      now--;
      return seen;
    }),
  );
  expect(await Promise.all(results)).toEqual(expected);
  expect([most, queue.pending]).toEqual([3, 0]);
});

test('a task that throws or rejects fails alone and frees its keys', async () => {
  const queue = new KeyedQueue({ concurrency: 1 });
  const error = new Error('no');
  const throwing = () => {
    throw error;
  };
  const works = [throwing, () => Promise.reject(error), () => 7];
  const results = await Promise.allSettled(works.map((work) => queue.run({ write: ['x'] }, work)));
  expect(results.map((result) => result.reason ?? result.value)).toEqual([error, error, 7]);
});

test('a full queue refuses, and room() waits for a place', async () => {
  const queue = new KeyedQueue({ pendingMax: 2 });
  const { submit, runningAfter } = manualTasks(queue);
  submit('a', { write: ['x'] });
  submit('b', { write: ['x'] });
  await expect(submit('c', {})).rejects.toMatchObject({ code: 'QUEUE_FULL' });
  queue.room().then(() => submit('d', {}));
  expect(await runningAfter()).toBe('a');
  expect([...(await runningAfter('a'))].sort()).toEqual(['b', 'd']);
});

test('an aborted task leaves at once, and those behind it move up', async () => {
  const queue = new KeyedQueue();
  const { submit, runningAfter } = manualTasks(queue);
  const controller = new AbortController();
  const { signal } = controller;
  submit('a', { read: ['x'] });
  const writers = Array.from({ length: 20 }, () => submit('b', { write: ['x', 'y'], signal }));
  submit('c', { read: ['x'] });
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort('enough');
  writers.push(submit('b', { signal }));
  for (const { reason } of await Promise.allSettled(writers)) expect(reason).toBe('enough');
  expect([await runningAfter(), queue.pending]).toEqual(['ac', 2]);
});

test('a task aborted while it waits for a turn never takes one', async () => {
  const { submit, runningAfter } = manualTasks(new KeyedQueue({ concurrency: 1 }));
  const controller = new AbortController();
  submit('a', {});
  const aborted = submit('b', { signal: controller.signal });
  submit('c', {});
  controller.abort();
  await expect(aborted).rejects.toMatchObject({ name: 'AbortError' });
  expect(await runningAfter('a')).toBe('c');
});

test('a task aborted while it runs sees the signal and keeps its keys', async () => {
  const queue = new KeyedQueue();
  const controller = new AbortController();
  const events = [];
  queue.run({ write: ['x'], signal: controller.signal }, async (signal) => {
    controller.abort();
    await turn();
    events.push(signal.aborted);
  });
  await queue.run({ write: ['x'] }, () => events.push('next'));
  expect(events).toEqual([true, 'next']);
});

test("a nested task runs on its caller's turn, before other outer tasks", async () => {
  const queue = new KeyedQueue({ concurrency: 1 });
  const events = [];
  const outer = (name) =>
    queue.run({ write: [name] }, async () => {
      events.push(name);
      await queue.run({ write: ['inner'] }, () => queue.run({}, () => events.push('deep')));
      await turn();
      events.push('end');
    });
  await Promise.all([outer('a'), outer('b')]);
  expect(events).toEqual(['a', 'deep', 'end', 'b', 'deep', 'end']);
});

test('a nested task waits for an unrelated holder of its key', async () => {
  const queue = new KeyedQueue({ concurrency: 1 });
  const events = [];
  const outer = queue.run({}, () => queue.run({ write: ['y'] }, () => events.push('nested')));
  queue.run({ write: ['y'] }, () => events.push('earlier'));
  await outer;
  expect(events).toEqual(['earlier', 'nested']);
});

test('a nested task may read what its caller reads, though a writer waits', async () => {
  const queue = new KeyedQueue();
  let value = 'old';
  const outer = queue.run({ read: ['x'] }, () => queue.run({ read: ['x'] }, () => value));
  await queue.run({ write: ['x'] }, () => {
    value = 'new';
  });
  expect(await outer).toBe('old');
});

test('a nested task that would wait for its caller is refused instead of hanging', async () => {
  const [queue, other] = [new KeyedQueue(), new KeyedQueue()];
  const hold = (key, work) => queue.run({ write: [key] }, work);
  const nothing = () => {};
  const deadlock = { code: 'DEADLOCK' };
  await expect(hold('x', () => hold('x', nothing))).rejects.toMatchObject(deadlock);
  const roundabout = hold('x', () => hold('y', () => other.run({}, () => hold('x', nothing))));
  await expect(roundabout).rejects.toMatchObject(deadlock);
  const crossed = [hold('x', () => hold('y', nothing)), hold('y', () => hold('x', nothing))];
  expect(await Promise.allSettled(crossed)).toMatchObject([
    { status: 'fulfilled' },
    { reason: deadlock },
  ]);
  expect(queue.pending).toBe(0);
});

test('a detached task, or one submitted after its caller ended, queues like any other', async () => {
  const queue = new KeyedQueue({ concurrency: 1 });
  const events = [];
  const later = [];
  await queue.run({ write: ['x'] }, () => {
    later.push(queue.run({ write: ['x'], detached: true }, () => events.push('detached')));
    later.push(turn().then(() => queue.run({ write: ['x'] }, () => events.push('late'))));
    events.push('outer');
  });
  await Promise.all(later);
  expect(events).toEqual(['outer', 'detached', 'late']);
});

test('a task runs in the async context of its submitter', async () => {
  const queue = new KeyedQueue();
  const request = new AsyncLocalStorage();
  const ask = () => queue.run({ write: ['x'] }, () => request.getStore());
  expect(await Promise.all([request.run(1, ask), request.run(2, ask)])).toEqual([1, 2]);
});

test('bad options and bad tasks are refused', async () => {
  expect(() => new KeyedQueue({ concurrency: 0 })).toThrow(/concurrency is 0; give a whole number/);
  expect(() => new KeyedQueue({ pendingMax: 1.5 })).toThrow(/pendingMax is 1.5/);
  const queue = new KeyedQueue();
  await expect(queue.run({ write: 'abc' }, () => {})).rejects.toThrow(/arrays of strings/);
  await expect(queue.run({ read: [1] }, () => {})).rejects.toThrow(/arrays of strings/);
  await expect(queue.run({}, Promise.resolve())).rejects.toThrow(/a function/);
  expect(queue.pending).toBe(0);
});

test('a prefix waits for the keys inside it and holds them up, and no others', async () => {
  const { submit, runningAfter } = manualTasks(new KeyedQueue());
  submit('a', { write: ['job/1'] });
  submit('b', { read: ['job/2'], write: ['job'] });
  submit('c', { readPrefix: ['job/'] });
  submit('d', { readPrefix: ['job/'] });
  submit('e', { write: ['job/3'] });
  submit('f', { writePrefix: ['log/'] });
  submit('g', { writePrefix: ['job/2'] });
  expect(await runningAfter()).toBe('abf');
  expect(await runningAfter('a', 'f')).toBe('bcd');
  expect(await runningAfter('c', 'd')).toBe('be');
  expect(await runningAfter('b')).toBe('eg');
});

test.each([3, 30])('prefixes of up to %i letters give sequential results', async (lengthMax) => {
  let state = lengthMax;
  const random = (bound) => {
    state = (state * 48_271) % 0x7fff_ffff;
    return state % bound;
  };
  const word = () => 'a'.repeat(random(lengthMax)) + 'ab'[random(2)].repeat(random(2));
  const words = (odds) => (random(odds) === 0 ? [word(), word()].slice(random(2)) : []);
  const tasks = Array.from({ length: 1500 }, () => ({
    read: words(2),
    write: words(1),
    readPrefix: words(4),
    writePrefix: words(12),
  }));
  const under = (store, prefixes) =>
    [...store.keys()].filter((key) => prefixes.some((prefix) => key.startsWith(prefix))).sort();
  const look = (store, { read, readPrefix, writePrefix }) =>
    [...read, ...under(store, [...readPrefix, ...writePrefix])].map((key) => store.get(key));
  const change = (store, { write, writePrefix }, id) => {
    for (const key of under(store, writePrefix)) store.delete(key);
    for (const key of write) store.set(key, id);
  };
  const [model, store] = [new Map(), new Map()];
  const expected = tasks.map((task, id) => [look(model, task), change(model, task, id)][0]);
  const queue = new KeyedQueue();
  const results = [];
  for (const [id, task] of tasks.entries()) {
    if (random(2) === 0) for (let wait = random(12); wait > 0; wait--) await turn();
    const work = async () => {
      const seen = look(store, task);
      for (let wait = random(4); wait > 0; wait--) await turn();
      expect(look(store, task)).toEqual(seen);
      change(store, task, id);
      return seen;
    };
    results.push(queue.run(task, work));
  }
  expect(await Promise.all(results), `seed ${lengthMax}`).toEqual(expected);
  expect(queue.pending).toBe(0);
});

test('a nested task may write beside its caller, and not inside a prefix that its caller holds', async () => {
  const queue = new KeyedQueue();
  const events = [];
  const outer = queue.run({ write: ['job/1'] }, () =>
    queue.run({ write: ['job/2'] }, () => events.push('nested')),
  );
  await Promise.all([outer, queue.run({ readPrefix: ['job/'] }, () => events.push('list'))]);
  expect(events).toEqual(['nested', 'list']);
  const inside = queue.run({ readPrefix: ['job/'] }, () =>
    queue.run({ write: ['job/1'] }, () => {}),
  );
  await expect(inside).rejects.toMatchObject({ code: 'DEADLOCK' });
  const around = queue.run({ write: ['log/1'] }, () => queue.run({ readPrefix: ['l'] }, () => {}));
  await expect(around).rejects.toMatchObject({ code: 'DEADLOCK' });
  await expect(queue.run({ readPrefix: 'job/' }, () => {})).rejects.toThrow(
    /readPrefix and writePrefix must be arrays/,
  );
});
