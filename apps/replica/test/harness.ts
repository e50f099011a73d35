// The means to run real processes are in the lab, which depends on this program. Naming the lab in
// package.json would make a circle, so tests reach it by path, and only through this file.
export * from '../../lab/src/local/index.js';
export * from '../../lab/test/programs.js';
