/** Runs an ordered stream of commands through a scheduler, on worker threads that share memory. */

export { EventOrder, type EventSink } from './event-order.js';
export { Executor, type ExecutorOptions, type ExecutorStats } from './executor.js';
export { SequentialScheduler, type SequentialSchedulerOptions } from './sequential-scheduler.js';
export type { RunningCommand } from './worker-pool.js';
