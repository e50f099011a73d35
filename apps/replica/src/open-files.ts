import { readdirSync, readFileSync } from 'node:fs';
import { PsmrError } from '@psmr/core';

/** The log's segments, snapshots being written, sent and fetched, reloads, and lookups. */
const FILES = 32;
/** Each thread has an event loop of its own. */
const PER_WORKER = 5;
/** Links to and from every peer, and the attempts to replace them. */
const PEERS_MIN = 16;
const PEERS_MAX = 80;
/** The Redis listener's connections to the leader, and the clients that it is turning away. */
const REDIS = 12;
const HTTP_MIN = 4;
const HTTP_MAX = 64;
const CONNECTIONS_MIN = 16;

export interface OpenFilesPlan {
  readonly limit: number;
  /** For native clients, Redis clients and handshakes together. */
  readonly connectionsMax: number;
  readonly httpConnectionsMax: number;
}

/** Shares out the process's file descriptors, so that no number of clients can leave the log without. */
export function planOpenFiles(uses: {
  workers: number;
  http: boolean;
  redis: boolean;
}): OpenFilesPlan {
  const limit = openFilesLimit();
  const share = (parts: number, min: number, max: number): number =>
    Math.max(min, Math.min(Math.floor(limit / parts), max));
  const httpConnectionsMax = uses.http ? share(32, HTTP_MIN, HTTP_MAX) : 0;
  const reserved =
    openFilesCount() +
    FILES +
    PER_WORKER * uses.workers +
    share(6, PEERS_MIN, PEERS_MAX) +
    (uses.redis ? REDIS : 0) +
    httpConnectionsMax;
  if (limit < reserved + CONNECTIONS_MIN) {
    throw new PsmrError(
      'TOO_FEW_FILES',
      `the limit of ${limit} open files leaves no room for clients; raise it to ${2 * reserved} or more (ulimit -n, or LimitNOFILE), or lower --workers`,
    );
  }
  return { limit, connectionsMax: limit - reserved, httpConnectionsMax };
}

/** Node has raised its soft limit to the hard one by now. */
function openFilesLimit(): number {
  try {
    const soft = /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
    return Number(soft ?? Number.POSITIVE_INFINITY);
  } catch {
    // The report works without /proc, but takes much longer.
    const report = process.report.getReport() as {
      userLimits?: { open_files?: { soft: unknown } };
    };
    const soft = report.userLimits?.open_files?.soft;
    return typeof soft === 'number' ? soft : Number.POSITIVE_INFINITY;
  }
}

function openFilesCount(): number {
  try {
    return readdirSync('/dev/fd').length;
  } catch {
    return FILES;
  }
}
