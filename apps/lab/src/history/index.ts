/** A linearizability checker for histories of the key-value store. */

export { checkHistory } from './check.js';
export { checkHistoryFile } from './file.js';
export type { Operation } from './types.js';
