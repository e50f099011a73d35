// What Redis's commands need beyond the store's own. Each Redis command is one or more of these steps.

import type { Declaration } from '../machine/declaration.js';
import { operations } from '../machine/operations.js';
import { deadline, expire } from './expiry.js';
import { sequenceOf } from './sequence.js';
import { strings } from './strings.js';
import { watch } from './watch.js';
import { wholeStore } from './whole-store.js';

const steps: readonly Declaration[] = [watch, ...strings, expire, deadline, ...wholeStore];

export const redisCommands: readonly Declaration[] = [
  sequenceOf([...operations, ...steps]),
  ...steps,
];
