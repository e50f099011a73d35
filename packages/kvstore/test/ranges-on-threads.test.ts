import { isDeepStrictEqual } from 'node:util';
import { InputError, Reader } from '@psmr/core';
import { Executor, SequentialScheduler } from '@psmr/executor';
import { readResult } from '@psmr/kvstore/commands';
import { BatchCbaseScheduler, CbaseScheduler } from '@psmr/scheduler-cbase';
import { IndexScheduler } from '@psmr/scheduler-index';
import { expect, onTestFinished, test } from 'vitest';
import { twins } from './collisions.js';
import { Driver, drain, encode, MiB, randomOf, stream } from './harness.js';
import { outcomeOf } from './model.js';
import { randomOrderedCommand, SortedModel, spelled, withoutNext } from './sorted-model.js';

const schedulers = {
  index: () => new IndexScheduler({ window: 256 }),
  CBASE: () => new CbaseScheduler({ window: 256 }),
  batchCBASE: () => new BatchCbaseScheduler({ window: 256, batchSize: 3 }),
  sequential: () => new SequentialScheduler({ window: 256 }),
};

/** Returns a function that runs commands as the batch of one slot, and resolves with their results. */
async function startRunner(machine, scheduler) {
  let onProgress = () => {};
  let failure = null;
  const executor = await Executor.start({
    machine,
    scheduler,
    workers: 4,
    onCompletion({ command, results }, id, reply) {
      results[id] =
        reply instanceof InputError ? reply.code : withoutNext(readResult(command, reply));
    },
    onProgress: () => onProgress(),
    onFailure(error) {
      failure = error;
      onProgress();
    },
  });
  onTestFinished(() => executor.close());
  return async (commands, slot, timeMs, meanwhile) => {
    const results = [];
    const submit = (command, offset) =>
      executor.submit(
        new Reader(encode(command)),
        { slot, offset, timeMs },
        { command, results },
        offset,
      );
    for (let next = 0; next < commands.length || executor.pending > 0; ) {
      while (next < commands.length && submit(commands[next], next)) next++;
      executor.flush();
      meanwhile();
      if (executor.pending > 0) {
        await new Promise((resolve) => {
          onProgress = resolve;
        });
      }
      if (failure) throw failure;
    }
    return results;
  };
}

test.each(Object.keys(schedulers).map((name, i) => [name, i + 1]))(
  'four threads act as a sorted map does, across snapshots and restores: %s, seed %i',
  async (name, seed) => {
    const random = randomOf(seed);
    const { store } = new Driver({ capacityBytes: 512 * MiB });
    const run = await startRunner(store, schedulers[name]());
    const model = new SortedModel();
    for (let slot = 1; slot <= 6; slot++) {
      model.timeMs = 20 * slot;
      const expected = [];
      const commands = Array.from({ length: 1000 }, (_, offset) => {
        // The keys of one command mostly share a directory, so that commands can run side by side.
        const directory = `d${random(8)}/`;
        const pickKey = () => (random(60) ? `${directory}${10 + random(50)}` : twins[random(2)]);
        const command = randomOrderedCommand(random, pickKey, model);
        model.revision = (BigInt(slot) << 20n) + BigInt(offset);
        expected.push(outcomeOf(() => model.run(command)));
        return spelled(command);
      });
      const chunks = drain(store.snapshot());
      if (slot % 2 === 0) await store.restore(stream(chunks));
      const snapshot = store.snapshot();
      const pulled = [];
      const results = await run(commands, slot, model.timeMs, () => {
        if (random(20) === 0) store.maintenance.scrub();
        const { value } = random(20) === 0 ? snapshot.next() : {};
        if (value) pulled.push(Buffer.from(value));
      });
      expect(Buffer.concat([...pulled, ...drain(snapshot)]).equals(Buffer.concat(chunks))).toBe(
        true,
      );
      for (const [i, result] of results.entries()) {
        if (!isDeepStrictEqual(result, expected[i]))
          expect(result, `${slot}.${i}`).toEqual(expected[i]);
      }
      expect(results).toHaveLength(commands.length);
    }
  },
);
