import { hashBytes, InputError, Reader, Writer } from '@psmr/core';
import { Executor } from '@psmr/executor';
import { IndexScheduler } from '@psmr/scheduler-index';
import { onTestFinished } from 'vitest';
import { createMachine } from './machine.js';

/** Encodes a command for the test machine, padded to `bytes` if that is given. */
export function encode(order) {
  const writer = new Writer();
  writer.string(JSON.stringify(order));
  if (order.bytes) writer.raw(Buffer.alloc(order.bytes - writer.length, `${order.bytes};`));
  return new Reader(writer.written());
}

export const positionOf = (id) => ({
  timeMs: 1.8e12 + id,
  slot: 2 ** 33 + (id >> 3),
  offset: id & 7,
});

function summarise(reply) {
  if (reply instanceof InputError) return { code: reply.code, message: reply.message };
  return `${reply.end - reply.at} bytes, hash ${hashBytes(reply.view, reply.at, reply.end)}`;
}

/** What the commands give when the machine runs them one by one, with no executor. */
export function sequentially(orders, machine = createMachine()) {
  const replies = orders.map((order, id) => {
    const reply = new Writer();
    try {
      machine.execute(encode(order), reply, positionOf(id));
      return summarise(new Reader(reply.written()));
    } catch (error) {
      if (error instanceof InputError) return summarise(error);
      throw error;
    }
  });
  return { replies, cells: machine.cells };
}

/** Starts an executor for the current test, and feeds it as a replica would. */
export async function startStream(options = {}) {
  const machine = createMachine();
  const orders = [];
  const replies = [];
  const failures = [];
  let submitted = 0;
  let completed = 0;
  let check = () => {};

  function feed() {
    const next = () => [
      encode(orders[submitted]),
      positionOf(submitted),
      orders[submitted],
      submitted,
    ];
    while (submitted < orders.length && executor.submit(...next())) submitted++;
    executor.flush();
    check();
  }

  const executor = await Executor.start({
    machine,
    scheduler: new IndexScheduler(),
    workers: 2,
    onCompletion(owner, id, reply) {
      if (owner !== orders[id] || id in replies) throw new Error(`wrong completion of ${id}`);
      replies[id] = summarise(reply);
      completed++;
    },
    onProgress: feed,
    onFailure(error) {
      failures.push(error);
      check();
    },
    ...options,
  });
  onTestFinished(() => executor.close());

  const until = (condition) =>
    new Promise((resolve, reject) => {
      check = () => {
        if (failures.length > 0) reject(failures[0]);
        else if (condition()) resolve();
      };
      check();
    });

  function send(more) {
    for (const order of more) orders.push(order);
    feed();
  }

  function run(more = []) {
    send(more);
    return until(() => completed === orders.length);
  }

  return { executor, machine, orders, replies, failures, send, run, until };
}
