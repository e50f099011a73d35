/** The two schedulers that the index scheduler is measured against. */

export { BatchCbaseScheduler, type BatchCbaseSchedulerOptions } from './batch-cbase-scheduler.js';
export { CbaseScheduler, type CbaseSchedulerOptions } from './cbase-scheduler.js';
