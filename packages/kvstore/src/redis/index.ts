import type { Declaration } from '../machine/declaration.js';

export const redisCommands: readonly Declaration[] = [];
