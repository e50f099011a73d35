import { addRangeClient, RANGED_KEYS } from '../load/ranges.js';
import type { Theme } from './theme.js';

/** Clients list and clear ranges whose keys others are adding and removing. */
export const ranges: Theme = {
  name: 'read and delete ranges',
  chance: 0.2,
  begin({ random, recorder, workload }) {
    recorder.expectedCodes.add('LEVEL_TOO_LOW');
    for (const key of RANGED_KEYS) workload.keys.add(key);
    for (const timeoutMs of [700, 10_000]) addRangeClient(recorder, random, timeoutMs);
    return {};
  },
};
