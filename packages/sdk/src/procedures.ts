/** For those who write procedures: the bundler, and a store to test them on. It loads esbuild. */

export { bundleProcedures } from './bundle.js';
export { TestStore } from './test-store.js';
