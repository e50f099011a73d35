import { Reader } from '@psmr/core';
import { expect, test } from 'vitest';
import { PrefixFilter } from '../../src/watches/prefix-filter.js';
import { NO_END, RangeTree } from '../../src/watches/range-tree.js';
import { Random } from '../support/simulator.js';

test.each([1, 2, 3])('it finds the ranges that a list does (seed %i)', (seed) => {
  const random = new Random(seed);
  const key = () =>
    Array.from({ length: random.integer(0, 3) }, () => random.pick(['\0', 'a', '\xff'])).join('');
  const tree = new RangeTree();
  const spans = new Set();
  for (let step = 0; step < 2000; step++) {
    const [from, to] = [key(), random.chance(0.1) ? NO_END : key()].sort();
    const known = tree.find({ from, to });
    expect(known).toBe([...spans].find((span) => span.from === from && span.to === to));
    if (known) {
      tree.remove(known);
      spans.delete(known);
    } else {
      const span = { from, to };
      tree.insert(span);
      spans.add(span);
    }
    const [probe, found] = [key(), []];
    tree.overlapping(probe, probe, (span) => found.push(span));
    const expected = [...spans].filter((span) => span.from <= probe && probe < span.to);
    expect(found.length === expected.length && expected.every((span) => found.includes(span))).toBe(
      true,
    );
  }
});

test.each([1, 2, 3])('the filter passes each key of a range, and few others (seed %i)', (seed) => {
  const random = new Random(seed);
  const key = () =>
    Array.from({ length: random.integer(0, 3) }, () => random.pick(['\0', 'a', 'b', '\xff'])).join(
      '',
    );
  const passes = (filter, text) =>
    filter.mayHold(new Reader(Buffer.from(text, 'latin1')).view, 0, text.length);
  const filter = new PrefixFilter();
  filter.count({ from: 'kept/', to: 'kept0' }, 1);
  for (let step = 0; step < 500; step++) {
    const [from, to] = [key(), random.chance(0.1) ? NO_END : key()].sort();
    filter.count({ from, to }, 1);
    const inside = Array.from({ length: 20 }, key).filter((probe) => from <= probe && probe < to);
    expect(inside.filter((probe) => !passes(filter, probe))).toEqual([]);
    filter.count({ from, to }, -1);
  }
  expect(['kept/', 'kept/1', 'kept', 'kept0', 'a'].map((text) => passes(filter, text))).toEqual([
    true,
    true,
    false,
    false,
    false,
  ]);
});
