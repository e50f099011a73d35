/** Tells apart the failures of system calls that storage can survive. */

import { constants } from 'node:os';

const UNREADABLE_CODES = ['EIO', 'EBADMSG', 'EUCLEAN'];
/** Node has no names for EBADMSG and, on Linux, EUCLEAN; it gives only their negated numbers. */
const UNREADABLE_ERRNOS = [
  -constants.errno.EBADMSG,
  ...(process.platform === 'linux' ? [-117] : []),
];

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** How a bad sector, a failed checksum and a corrupt structure of the file system show on a read. */
export function isUnreadable(error: unknown): boolean {
  const { code = '', errno } = (error ?? {}) as NodeJS.ErrnoException;
  return UNREADABLE_CODES.includes(code) || UNREADABLE_ERRNOS.includes(errno ?? 0);
}

export function isOutOfSpace(error: unknown): boolean {
  const { code, errno } = (error ?? {}) as NodeJS.ErrnoException;
  // Node has no name for EDQUOT either.
  return code === 'ENOSPC' || code === 'EDQUOT' || errno === -constants.errno.EDQUOT;
}

/** The disk has no room, or no descriptor is left. Either can pass, and neither harms what is stored. */
export function isShortage(error: unknown): boolean {
  return isOutOfSpace(error) || codeOf(error) === 'EMFILE' || codeOf(error) === 'ENFILE';
}

export function ignoreShortage(error: unknown): void {
  if (!isShortage(error)) throw error;
}

/** For a lack of room that is known without a failed system call. */
export function noSpace(): Error {
  return Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC' });
}
