import { Reader, Writer } from '@psmr/core';
import { expect, test } from 'vitest';
import { prefetch } from '../../src/apply/prefetch.js';
import { writeRefusal } from '../../src/wire/results.js';

test.for(['writes', 'reads'])('only the commands among %s are announced', (kind) => {
  const out = new Writer();
  const items = [
    () => out.bin('first'),
    () => writeRefusal(out, { code: 'STORE_FULL', message: 'full' }),
    ...(kind === 'writes' ? [() => out.nil()] : []),
    () => out.bin('last'),
  ];
  for (const [id, write] of items.entries()) {
    if (kind === 'reads') for (const field of [id, 0]) out.uint(field);
    write();
  }
  const list = new Reader(out.written());
  const seen = [];
  prefetch({ prefetch: (command) => seen.push(`${command.rest()}`) }, list, kind);
  expect([seen, list.at]).toEqual([['first', 'last'], 0]);
});
