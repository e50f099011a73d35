/** What the psmr command lines share: running a program, option values, input files and output. */

export { readBackup, writeBackup } from './backup-file.js';
export { readJson } from './json-file.js';
export { printable } from './printable.js';
export { runProgram, UsageError } from './program.js';
export { readSecret } from './secret.js';
export { didYouMean } from './suggest.js';
export { readBytes, readText } from './text.js';
export { addressList, duration, integer, share, size } from './values.js';
