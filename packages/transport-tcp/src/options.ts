import { type Logger, limits, PsmrError } from '@psmr/core';
import type { TlsOptions } from './tls.js';

/** Keeps every hello within the size of a handshake frame. */
const NAME_BYTES_MAX = 255;
const TOKEN_BYTES_MAX = 2048;

/** What `reload` can replace while a transport runs. */
export interface Credentials {
  /** Peers must prove that they know this. */
  readonly peerSecret?: string;
  /** Clients must give this or the admin token. */
  readonly token?: string;
  /** Only clients that give this are admins. */
  readonly adminToken?: string;
  readonly tls?: TlsOptions;
}

export interface TcpTransportOptions extends Credentials {
  readonly id: number;
  readonly clusterName: string;
  /** `HOST:PORT` as the others dial it. */
  readonly address: string;
  /** Where to listen, if not at `address`. Port 0 takes a free one. */
  readonly listen?: string;
  /** Names this replica's data directory, and differs for one that is made anew. */
  readonly incarnation?: string;
  /** Durably records the first incarnation seen for an id, and says whether this is that one. */
  rememberPeer?(id: number, incarnation: string): Promise<boolean>;
  readonly logger?: Logger;
  /** Default 10,000. Peers do not count. */
  readonly clientsMax?: number;
  /** How many file descriptors clients and handshakes may take together. Default: no limit. */
  readonly descriptorsMax?: number;
  /** For each step of a handshake. Default 5,000. */
  readonly handshakeTimeoutMs?: number;
  /** A connection whose client leaves more than this unread is closed. Default 64 MiB. */
  readonly unreadBytesMax?: number;
  /** Bounds the frames that all clients together have sent in part. Default 64 MiB, at least 20. */
  readonly receivingBytesMax?: number;
}

export function checkOptions(options: TcpTransportOptions): void {
  if (!Number.isSafeInteger(options.id) || options.id < 0) throw bad('id', 'a whole number');
  for (const key of [
    'clientsMax',
    'descriptorsMax',
    'handshakeTimeoutMs',
    'unreadBytesMax',
  ] as const) {
    if (!((options[key] ?? 1) > 0)) throw bad(key, 'above 0');
  }
  const receivingBytesMin = 2 * limits.clientFrameBytesMax;
  if (!((options.receivingBytesMax ?? receivingBytesMin) >= receivingBytesMin)) {
    throw bad('receivingBytesMax', `at least ${receivingBytesMin}`);
  }
  for (const key of ['clusterName', 'incarnation'] as const) {
    if (Buffer.byteLength(options[key] ?? '') > NAME_BYTES_MAX) {
      throw bad(key, `at most ${NAME_BYTES_MAX} bytes long`);
    }
  }
  for (const key of ['peerSecret', 'token', 'adminToken'] as const) {
    const secret = options[key];
    if (secret === '' || Buffer.byteLength(secret ?? '') > TOKEN_BYTES_MAX) {
      throw bad(key, `1 to ${TOKEN_BYTES_MAX} bytes long, or left out`);
    }
  }
  const { tls } = options;
  if (tls && !(tls.cert && tls.key && tls.ca)) throw bad('tls', 'given a cert, a key and a ca');
}

function bad(key: string, what: string): PsmrError {
  return new PsmrError('BAD_OPTION', `the transport's ${key} must be ${what}`);
}
