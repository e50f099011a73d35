// The simulator is in the lab, which depends on this package. Naming the lab in package.json would
// make a circle, so tests reach it by path, and only through this file.
export { Random } from '../../../../apps/lab/src/random.js';
export { sizeOf } from '../../../../apps/lab/src/sim/network/messages.js';
export { addressOf } from '../../../../apps/lab/src/sim/network/network.js';
export { Process } from '../../../../apps/lab/src/sim/process.js';
export { World } from '../../../../apps/lab/src/sim/world.js';
export * from '../../../../apps/lab/test/scenario.js';
