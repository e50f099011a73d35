/**
 * A TPC-C-like load, for the benchmarks and the chaos run. It is not TPC-C: there are no keying or
 * think times and no terminal screens, so its figures cannot be compared with published tpmC.
 */

export { checkConsistency } from './consistency.js';
export { install, MODULE, PROCEDURES, perform, runTerminals } from './driver.js';
export { Inputs } from './load/inputs.js';
export { population } from './load/population.js';
export { type Scale, scaleOf } from './load/scale.js';
export { UNKNOWN_ITEM } from './transactions/new-order.js';
