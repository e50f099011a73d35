/**
 * A replica's data directory: its promises, a write-ahead log with group commit, and a snapshot.
 *
 *   await initDirectory('data', { id: 1, clusterName: 'shop', membership });
 *   const storage = await openStorage('data');
 *   const { entries } = storage.recover();
 *   await storage.append({ acceptances: [{ ballot, firstSlot, values }], commitIndex });
 */

export type { Directory, Disk, DiskFile } from './disk.js';
export type { FileStorage } from './file-storage.js';
export type { Identity } from './identity.js';
export { type InitOptions, initDirectory } from './init.js';
export { inspectDirectory, type Report } from './inspect.js';
export { type OpenOptions, openStorage } from './open.js';
export type { OnProgress } from './progress.js';
export { type Contents, readDirectory } from './read.js';
export { readdressDirectory } from './readdress.js';
export { repairDirectory } from './repair.js';
