/** For those who write procedures: the bundler, and a store to test them on. It loads esbuild. */

export { bundleProcedures } from './procedures/bundle.js';
export { TestStore } from './procedures/test-store.js';
