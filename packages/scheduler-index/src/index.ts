export { IndexScheduler, type IndexSchedulerOptions } from './index-scheduler.js';
