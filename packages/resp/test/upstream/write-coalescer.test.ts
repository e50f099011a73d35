import { expect, test } from 'vitest';
import { WriteCoalescer } from '../../src/upstream/write-coalescer.js';

/** A coalescer on a clock of its own, and a client that defers once for each message. */
function rig() {
  const time = { nowMs: 0, idleMs: 0 };
  const timers = new Set<{ dueMs: number; callback: () => void }>();
  const deferred = [];
  const coalescer = new WriteCoalescer({
    monotonicMs: () => time.nowMs,
    idleMs: () => time.idleMs,
    defer: (callback) => deferred.push(callback),
    after(delayMs, callback) {
      const timer = { dueMs: time.nowMs + delayMs, callback };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  });
  const sources = Array.from({ length: 256 }, () => ({ lastPeriod: 0 }));
  const messages = [];
  let unsent = 0;
  const pass = (ms, busyShare = 1) => {
    time.nowMs += ms;
    time.idleMs += ms * (1 - busyShare);
    for (const timer of timers) {
      if (timer.dueMs <= time.nowMs && timers.delete(timer)) timer.callback();
    }
    for (const callback of deferred.splice(0)) callback();
  };
  const send = () => {
    messages.push(unsent);
    unsent = 0;
  };
  /** Each write comes in a turn of its own. Returns the sizes of the messages that left. */
  const write = (count, writers = count) => {
    for (let i = 0; i < count; i++) {
      if (unsent++ === 0) coalescer.defer(send);
      coalescer.add(sources[i % writers]);
      pass(0);
    }
    return messages.splice(0);
  };
  return { write, pass, messages, timers };
}

test('a busy listener sends when half of its writers have come', () => {
  const { write, pass, timers } = rig();
  expect(write(256)).toEqual(Array(256).fill(1));
  pass(100);
  expect(write(256)).toEqual([128, 128]);
  expect(timers.size).toBe(0);
});

test('a write waits 4 ms at most', () => {
  const { write, pass, messages } = rig();
  write(256);
  pass(100);
  expect(write(3)).toEqual([]);
  pass(3);
  expect(messages).toEqual([]);
  pass(1);
  expect(messages).toEqual([3]);
});

test.each([
  ['few connections write, however often', 31, 1],
  ['the thread has time to spare', 256, 0.4],
])('nothing waits when %s', (_when, writers, busyShare) => {
  const { write, pass } = rig();
  write(1000, writers);
  pass(100, busyShare);
  expect(write(1)).toEqual([1]);
});

test('the waiting ends with the crowd', () => {
  const { write, pass, messages } = rig();
  write(256);
  pass(100);
  write(1);
  pass(100);
  messages.length = 0;
  expect(write(1)).toEqual([1]);
});
