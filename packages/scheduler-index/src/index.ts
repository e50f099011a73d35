/**
 * Ordering by keys. `KeyedQueue` orders async functions on one thread; `IndexScheduler` orders
 * commands for worker threads, in shared memory.
 */

export { IndexScheduler, type IndexSchedulerOptions } from './index-scheduler.js';
export { KeyedQueue, type KeyedQueueOptions, type TaskOptions } from './keyed-queue.js';
