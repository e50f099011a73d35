import { readFileSync } from 'node:fs';

const STRICT_OVERCOMMIT = '2';
/** The lines for `ulimit -v` and `ulimit -d`, when they give a number and not `unlimited`. */
const PROCESS_LIMIT = /^Max (address space|data size) +\d/m;

/**
 * Whether Linux counts untouched pages against a limit. A large reservation may then succeed, and
 * leave too little for threads, other stores or other processes.
 */
export function isAddressSpaceRationed(): boolean {
  return (
    PROCESS_LIMIT.test(readSetting('/proc/self/limits')) ||
    readSetting('/proc/sys/vm/overcommit_memory') === STRICT_OVERCOMMIT
  );
}

/** Empty on a system that has no such file, or does not let it be read. */
function readSetting(path: string): string {
  try {
    return readFileSync(path, 'latin1').trim();
  } catch {
    return '';
  }
}
