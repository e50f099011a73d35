import { limits } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';

/** Random runs divide sizes and bandwidths by this, so a transfer takes as long as at full size. */
export const SCALE = 64;

type Sizes = Record<string, number>;

const scaled: [Sizes, string[]][] = [
  [limits, ['commandBytesMax', 'replyBytesMax', 'eventBytesMax']],
  [
    storeLimits,
    [
      'keyBytesMax',
      'valueBytesMax',
      'bundleBytesMax',
      'jsonBytesMax',
      'callKeyBytesMax',
      'callWriteBytesMax',
    ],
  ],
];

/** The limits belong to the whole process, so nothing else may run until `work` has ended. */
export async function withScaledLimits<Value>(work: () => Promise<Value>): Promise<Value> {
  const multiply = (factor: number): void => {
    for (const [sizes, names] of scaled) for (const name of names) sizes[name]! *= factor;
  };
  multiply(1 / SCALE);
  try {
    return await work();
  } finally {
    multiply(SCALE);
  }
}
