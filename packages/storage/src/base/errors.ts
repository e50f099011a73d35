import { PsmrError } from '@psmr/core';
import { codeOf, isShortage } from './system-errors.js';

const REPLACE = 'replace this replica (`psmr-client member remove` and `add`, `psmr-replica join`)';

const DISK_REMEDIES: Readonly<Record<string, string>> = {
  ENOSPC: 'free some space and try again',
  EDQUOT: 'free some space and try again',
  EACCES: 'check its owner and permissions',
  EPERM: 'check its owner and permissions',
  EROFS: 'mount it for writing',
  ENOTDIR: 'give the path of a directory',
  EMFILE: 'raise the limit on open files',
  ENFILE: "raise the system's limit on open files",
};

export function closedWhileWaiting(path: string): PsmrError {
  return new PsmrError(
    'CLOSED',
    `the storage in ${path} was closed while writes waited for the disk; they were never acknowledged`,
  );
}

export function snapshotRefused(path: string, cause: unknown): PsmrError {
  return new PsmrError(
    'DISK_FULL',
    `a snapshot in ${path} was given up (${messageOf(cause)}); ${remedyFor(cause)}`,
    { cause },
  );
}

export function missing(path: string): PsmrError {
  return new PsmrError(
    'NO_DIRECTORY',
    `data directory ${path} does not exist; check the path, or make a new replica with \`psmr-replica init\` or \`psmr-replica join\``,
  );
}

export function uninitialized(path: string, why: string): PsmrError {
  return new PsmrError(
    'NOT_INITIALIZED',
    `data directory ${path} ${why}; check the path, or make a new replica with \`psmr-replica init\` or \`psmr-replica join\``,
  );
}

export function besideReplica(path: string, nearby: readonly string[]): PsmrError {
  return new PsmrError(
    'NOT_INITIALIZED',
    `data directory ${path} holds no replica; did you mean ${nearby.join(' or ')}?`,
  );
}

export function mixed(path: string, problem: string): PsmrError {
  return new PsmrError(
    'MIXED_DIRECTORY',
    `data directory ${path} mixes the files of two replicas: ${problem}; move out those that were copied in, or ${REPLACE}`,
  );
}

export function notEmpty(path: string): PsmrError {
  return new PsmrError(
    'NOT_EMPTY',
    `data directory ${path} is not empty; choose a new or empty one, or run the replica in it with \`psmr-replica start\``,
  );
}

export function inUse(path: string): PsmrError {
  return new PsmrError(
    'IN_USE',
    `data directory ${path} is in use by another process; stop that one, or choose another directory`,
  );
}

export function lockLost(path: string): PsmrError {
  return new PsmrError(
    'LOCK_LOST',
    `data directory ${path} was moved, or its lock-* socket deleted, while in use; see that no other process uses it, then start again`,
  );
}

export function newerFormat(file: string, version: number): PsmrError {
  return new PsmrError(
    'NEWER_FORMAT',
    `${file} has format version ${version}, which is newer than this program; upgrade psmr`,
  );
}

export function damaged(path: string, problem: string): PsmrError {
  return new PsmrError(
    'DAMAGED',
    `data directory ${path} is damaged: ${problem}; run \`psmr-replica repair --data ${path}\` to refill it from its peers`,
  );
}

export function standingLost(path: string, code: 'DAMAGED' | 'STANDING_LOST'): PsmrError {
  return new PsmrError(
    code,
    `data directory ${path} has lost both copies of its promises and cannot be repaired; ${REPLACE}`,
  );
}

export function closed(path: string): PsmrError {
  return new PsmrError('CLOSED', `the storage in ${path} is closed`);
}

/** Gives an error of the file system a stable code and a remedy. Our own errors pass through. */
export function explain(path: string, error: unknown): PsmrError {
  if (error instanceof PsmrError) return error;
  const message = `cannot use data directory ${path} (${messageOf(error)}); ${remedyFor(error)}`;
  return new PsmrError('DISK_FAILED', message, { cause: error });
}

function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function remedyFor(error: unknown): string {
  const otherwise = isShortage(error) ? 'free some space' : 'check the disk';
  return DISK_REMEDIES[codeOf(error) ?? ''] ?? `${otherwise} and try again`;
}
