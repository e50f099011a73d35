import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { limits, Reader } from '@psmr/core';
import { SequentialScheduler } from '@psmr/executor';
import { BatchCbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';
import { describe, expect, test, vi } from 'vitest';
import { COUNTER_START } from '../src/words.js';
import { createMachine } from './support/machine.js';
import { range } from './support/schedulers.js';
import { encode, positionOf, sequentially, startStream } from './support/stream.js';

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });
/** Stays in `execute` until the test raises flag 0. */
const held = { waitFor: [0, 1] };
/** Ends only if `count` such commands are in `execute` at once. */
const meeting = (flag, count) => ({ raise: flag, waitFor: [flag, count] });

describe('parallelism', () => {
  test('eight independent commands, or eight released readers, occupy eight workers', async () => {
    const { run, executor } = await startStream({ workers: 8 });
    await run(range(8).map((key) => ({ write: [key], ...meeting(1, 8) })));
    await run([{ write: [0] }, ...range(8).map(() => ({ read: [0], ...meeting(2, 8) }))]);
    expect(executor.stats()).toMatchObject({ submitted: 17, inlined: 0, waited: 8, workers: 8 });
  });

  test('a slow command holds back no independent one, through many windows', async () => {
    const stream = await startStream({ scheduler: new IndexScheduler({ window: 32 }) });
    const others = range(500).map((i) => ({ write: [1 + (i % 9)], bytes: 100_000 }));
    stream.send([{ ...held, write: [0], bytes: 100_000 }, ...others]);
    await stream.until(() => Object.keys(stream.replies).length === 500);
    expect(stream.executor.pending).toBe(1);
    stream.machine.raise(0);
    await stream.run();
  });

  test('a finished command is delivered though its worker went on to a slow backlog', async () => {
    const { send, until, replies, executor } = await startStream({ workers: 1 });
    send([{ write: [0] }, ...range(100).map(() => ({ ...held, write: [0] }))]);
    await until(() => 0 in replies);
    expect(executor.pending).toBe(100);
  });

  test('a long chain of conflicts does not starve the ready queue', async () => {
    const { run, replies } = await startStream({ workers: 1 });
    const chain = range(500).map(() => ({ write: [0] }));
    await run([...chain, { write: [0], waitFor: [1, 1] }, { raise: 1 }]);
    expect(replies).toHaveLength(502);
  });

  test('counters wrap past 2³¹ early in every run', async () => {
    const { run, replies, orders } = await startStream();
    for (let burst = 0; burst < 100; burst++) await run(range(3).map((key) => ({ write: [key] })));
    expect(COUNTER_START + orders.length).toBeGreaterThan(2 ** 31);
    expect(replies).toEqual(sequentially(orders).replies);
  });
});

describe('submit', () => {
  test('runs a cheap command on the spot only if it is free', async () => {
    const scheduler = new IndexScheduler();
    const isFree = vi.spyOn(scheduler, 'isFree');
    const { send, run, replies, machine, executor } = await startStream({ scheduler });
    send([{ cheap: true, write: [0] }]);
    expect(isFree).not.toHaveBeenCalled();
    send([
      { ...held, write: [0] },
      { cheap: true, read: [0] },
      { cheap: true, write: [1] },
    ]);
    expect(Object.keys(replies)).toEqual(['0', '3']);
    expect(executor.stats()).toMatchObject({ submitted: 4, inlined: 2, waited: 1, window: 4096 });
    machine.raise(0);
    await run();
  });

  test('refuses when the window is full, and then needs no flush to make progress', async () => {
    const [onCompletion, onProgress] = [vi.fn(), vi.fn()];
    const scheduler = new BatchCbaseScheduler({ window: 3, batchSize: 2 });
    const { executor } = await startStream({ scheduler, onCompletion, onProgress, inline: false });
    const submit = (id) => executor.submit(encode({ cheap: true }), positionOf(id), null, id);
    expect(range(4).map(submit)).toEqual([true, true, true, false]);
    expect(onProgress).not.toHaveBeenCalled();
    await eventually(() => expect(onCompletion).toHaveBeenCalledTimes(3));
    expect(onProgress).toHaveBeenCalled();
  });

  test.each([0, 1])(
    'leaves the reader as it was and keeps none of it: %i workers',
    async (workers) => {
      const sums = [];
      const onCompletion = (_owner, _id, reply) => sums.push(reply.uint());
      const { executor } = await startStream({ workers, onCompletion, onProgress() {} });
      const bytes = Buffer.concat([Buffer.alloc(3), encode({}).rest(), Buffer.alloc(2)]);
      const command = Object.assign(new Reader(bytes), { at: 3, end: bytes.length - 2 });
      executor.submit(command, positionOf(0), null, 0);
      expect([command.at, command.end]).toEqual([3, bytes.length - 2]);
      bytes.fill(0);
      executor.submit(encode({}), positionOf(0), null, 1);
      executor.flush();
      await eventually(() => expect(sums).toEqual([sums[1], expect.any(Number)]));
    },
  );

  test('throws for a bad or oversized command, and nothing changes', async () => {
    const { executor, run } = await startStream({ workers: 1 });
    const submit = (command) => () => executor.submit(command, positionOf(0), null, 0);
    const malformed = encode({ write: [0], malformed: true });
    expect(submit(malformed)).toThrow('not a command');
    expect(malformed.at).toBe(0);
    expect(submit(encode({ bytes: limits.commandBytesMax + 1 }))).toThrow(/over the limit/);
    await run([{ write: [0] }]);
    expect(executor.stats()).toMatchObject({ submitted: 1, waited: 0 });
  });
});

describe('sizes', () => {
  test('commands and replies of every size up to the limits pass through workers', async () => {
    const { run, replies, orders } = await startStream({ workers: 4 });
    const edges = [223, 224, 225, 2047, 2048, 2049, 4096, 4097];
    await run([
      { replyBytes: 0 },
      ...edges.map((bytes) => ({ bytes, replyBytes: bytes })),
      ...range(4).map(() => ({ bytes: limits.commandBytesMax, write: [0] })),
      ...range(4).map(() => ({ replyBytes: limits.replyBytesMax, ...meeting(1, 4) })),
      ...range(30).map((i) => ({ bytes: 700_001, replyBytes: 900_001, write: [i % 3] })),
    ]);
    const unhindered = createMachine();
    for (const _ of range(4)) unhindered.raise(1);
    expect(replies).toEqual(sequentially(orders, unhindered).replies);
  });

  test('a refusal is the same, and bounded, wherever the command ran', async () => {
    const orders = [
      { replyBytes: limits.replyBytesMax + 1 },
      { refuse: ['NO_FUNDS', 'Zoë has no €'] },
      { refuse: ['C'.repeat(100), `a${'😀'.repeat(50_000)}`] },
    ];
    const [here, there] = [await startStream({ workers: 0 }), await startStream({ workers: 1 })];
    await Promise.all([here.run(orders), there.run(orders)]);
    expect(there.replies).toEqual(here.replies);
    expect(here.replies[0].code).toBe('REPLY_TOO_LARGE');
    expect(here.replies[1]).toEqual({ code: 'NO_FUNDS', message: 'Zoë has no €' });
    expect([here.replies[2].code.length, here.replies[2].message.length]).toEqual([64, 4096]);
  });
});

describe('failure and close', () => {
  test.each([
    ['a throw on workers', { crash: 'out of range' }, /out of range/],
    ['a throw on the main thread', { crash: 'out of range', cheap: true }, /out of range/],
    ['a throw of what is no error', { throwValue: 'text' }, /a command threw 'text'/],
    ['the exit of workers', { exit: true }, /exited with code 3/],
  ])('%s is reported once, and ends submitting', async (_, order, message) => {
    const { run, executor, failures, replies } = await startStream();
    await expect(run([order, order])).rejects.toThrow(message);
    expect(executor.submit(encode({ cheap: true }), positionOf(2), null, 2)).toBe(false);
    await executor.close();
    expect([failures.length, replies]).toEqual([1, []]);
  });

  test('an endless command is named by running(), and close stops it', async () => {
    const { send, executor, failures } = await startStream();
    const endless = { endless: true, bytes: 5000 };
    send([endless]);
    await eventually(() => expect(executor.stats().busyWorkers).toBe(1));
    const command = new Uint8Array(encode(endless).rest());
    expect(executor.running()).toEqual([{ position: positionOf(0), command }]);
    const { busyMs } = executor.stats();
    await eventually(() => expect(executor.stats().busyMs).toBeGreaterThan(busyMs));
    await Promise.all([executor.close(), executor.close()]);
    expect(executor.submit(encode({}), positionOf(1), null, 1)).toBe(false);
    expect([failures, executor.running()]).toEqual([[], []]);
  });

  test('idle workers are asleep', async () => {
    const { run, executor } = await startStream();
    await run([{}, {}]);
    await eventually(() => expect(executor.stats().busyMs).toBe(executor.stats().busyMs));
    expect(executor.running()).toEqual([]);
  });

  test('a start that cannot work says why', async () => {
    const sharing = (share) => ({ machine: { ...createMachine(), share } });
    await expect(startStream({ workers: -1 })).rejects.toThrow(/workers is -1; give/);
    await expect(startStream(sharing(undefined))).rejects.toThrow(/has no share\(\)/);
    await expect(startStream(sharing(() => ({ module: 'node:os' })))).rejects.toThrow(
      /could not start: node:os must export a function named attach/,
    );
    expect(() => new SequentialScheduler({ window: 0 })).toThrow(/window is 0; give/);
  });
});

test('pending work keeps a process alive and idle workers do not, whatever its flags', async () => {
  const program = `
    import { Reader, Writer } from '@psmr/core';
    import { Executor, SequentialScheduler } from '@psmr/executor';
    import { createMachine } from './support/machine.js';
    const machine = createMachine();
    const executor = await Executor.start({
      machine, scheduler: new SequentialScheduler(), workers: 2,
      onCompletion: (owner) => console.log(owner), onProgress() {}, onFailure: console.log,
    });
    const writer = new Writer();
    writer.string('${JSON.stringify(held)}');
    executor.submit(new Reader(writer.written()), { timeMs: 0, slot: 1, offset: 0 }, 'done', 0);
    executor.flush();
    setTimeout(() => machine.raise(0), 50).unref();
  `;
  const flags = ['--import', 'tsx', '--input-type=module', '--eval', program];
  const options = { cwd: new URL('.', import.meta.url), timeout: 30_000 };
  const { stdout } = await promisify(execFile)(process.execPath, flags, options);
  expect(stdout).toBe('done\n');
});
