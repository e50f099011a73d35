/**
 * A replica's data directory: its promises, a write-ahead log with group commit, and a snapshot.
 *
 *   await initDirectory('data', { id: 1, clusterName: 'shop', membership });
 *   const storage = await openStorage('data');
 *   const { entries } = storage.recover();
 *   await storage.append({ acceptances: [{ ballot, firstSlot, values }], commitIndex });
 */

export type { OnProgress } from './base/progress.js';
export type { Directory, Disk, DiskFile } from './disk/disk.js';
export type { FileStorage } from './file-storage.js';
export { type InitOptions, initDirectory } from './offline/init.js';
export { inspectDirectory, type Report } from './offline/inspect.js';
export { type Contents, readDirectory } from './offline/read.js';
export { readdressDirectory } from './offline/readdress.js';
export { repairDirectory } from './offline/repair.js';
export { type OpenOptions, openStorage } from './open.js';
export type { Identity } from './standing/identity.js';
