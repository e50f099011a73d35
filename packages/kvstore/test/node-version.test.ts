import vm from 'node:vm';
import { KvStore } from '@psmr/kvstore';
import { expect, onTestFinished, test } from 'vitest';
import { codeOf, MiB } from './harness.js';

test('a Node that cannot run procedures is refused when a store is made', () => {
  const { constants } = vm;
  onTestFinished(() => Object.assign(vm, { constants }));
  Object.assign(vm, { constants: {} });
  expect(codeOf(() => new KvStore({ capacityBytes: MiB }))).toBe('UNSUPPORTED_NODE');
});
