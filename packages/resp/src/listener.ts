import { createHash, timingSafeEqual } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { InputError, type Logger, PsmrError, silentLogger } from '@psmr/core';
import type { ClientOptions } from '@psmr/sdk';
import { Budget } from './budget.js';
import { Connection, type ConnectionParts } from './connection.js';
import { type Host, Session } from './session.js';
import { readAsStream, readInPlace } from './sockets.js';
import { Upstream } from './upstream.js';

const CLIENTS_MAX_DEFAULT = 10_000;
const BUFFER_BYTES_MAX_DEFAULT = 2 ** 30;
const BACKLOG = 4096;
const KEEP_ALIVE_MS = 30_000;
const HANDSHAKE_MS = 10_000;

export interface RespOptions
  extends Pick<ClientOptions, 'cluster' | 'clusterName' | 'dial' | 'timeoutMs'> {
  readonly host: string;
  /** 0 picks a free one. */
  readonly port: number;
  /** The cluster's client token. Redis clients must give it as their password. */
  readonly token?: string | undefined;
  /** Also accepted as the password. It allows nothing more here. */
  readonly adminToken?: string | undefined;
  /** PEM. Redis clients must then use TLS, and `ca` vouches for the replicas. */
  readonly tls?:
    | {
        readonly cert: string | Buffer;
        readonly key: string | Buffer;
        readonly ca: string | Buffer;
      }
    | undefined;
  /** Connections beyond this many are refused; 10,000 by default. */
  readonly clientsMax?: number | undefined;
  /** When all connections together hold more, those that hold most are dropped; 1 GiB by default. */
  readonly bufferBytesMax?: number | undefined;
  readonly logger?: Logger | undefined;
}

export interface RespStats {
  /** Open now. */
  readonly connections: number;
  /** What they hold now, as it counts against `bufferBytesMax`. */
  readonly bufferBytes: number;
  readonly refusedConnections: number;
  readonly commands: number;
}

export interface RespListener {
  readonly port: number;
  stats(): RespStats;
  /** Takes no more requests, answers those under way, and disconnects. */
  close(): Promise<void>;
}

export class Listener implements RespListener, Host {
  port = 0;
  readonly clientsMax: number;
  readonly needsPassword: boolean;
  private readonly passwordHashes: readonly Buffer[];
  private readonly secureContext: SecureContext | undefined;
  private readonly server: Server;
  private readonly parts: ConnectionParts;
  private readonly connections = new Map<Socket, Connection>();
  private readonly counts = { commands: 0, refusedConnections: 0 };
  private due: Connection[] = [];
  private nextId = 1;
  private closing: Promise<void> | undefined;

  constructor(options: RespOptions) {
    const {
      token,
      adminToken,
      tls,
      clientsMax = CLIENTS_MAX_DEFAULT,
      bufferBytesMax = BUFFER_BYTES_MAX_DEFAULT,
      logger = silentLogger,
    } = options;
    for (const [name, value] of Object.entries({ clientsMax, bufferBytesMax })) {
      if (!(value > 0)) throw new InputError('BAD_OPTION', `${name} must be above 0`);
    }
    this.clientsMax = clientsMax;
    this.needsPassword = Boolean(token);
    this.passwordHashes = [token, adminToken].flatMap((text) => (text ? [hashOf(text)] : []));
    this.secureContext =
      tls && createSecureContext({ cert: tls.cert, key: tls.key, minVersion: 'TLSv1.3' });
    const upstream = new Upstream({ ...options, tls: tls && { ca: tls.ca } });
    this.parts = {
      upstream,
      budget: new Budget(bufferBytesMax, () => this.connections.values()),
      logger,
      counts: this.counts,
      schedule: (connection) => this.schedule(connection),
    };
    this.server = createServer(
      {
        noDelay: true,
        keepAlive: true,
        keepAliveInitialDelay: KEEP_ALIVE_MS,
        allowHalfOpen: true,
        pauseOnConnect: true,
      },
      (socket) => this.accept(socket),
    );
  }

  async listen(host: string, port: number): Promise<void> {
    const { server } = this;
    try {
      await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
    } catch (cause) {
      const reason = (cause as NodeJS.ErrnoException).code;
      const message = `cannot serve Redis clients on ${host}:${port} (${reason}); choose another address`;
      throw new PsmrError(reason === 'EADDRINUSE' ? 'ADDRESS_IN_USE' : 'CANNOT_LISTEN', message, {
        cause,
      });
    }
    server.on('error', (err) => this.parts.logger.warn({ err }, 'could not accept a Redis client'));
    this.port = (server.address() as AddressInfo).port;
  }

  accepts(password: Uint8Array): boolean {
    const hash = hashOf(password);
    return !this.needsPassword || this.passwordHashes.some((known) => timingSafeEqual(known, hash));
  }

  stats(): RespStats {
    const bufferBytes = this.parts.budget.usedBytes;
    return { connections: this.connections.size, bufferBytes, ...this.counts };
  }

  close(): Promise<void> {
    this.closing ??= this.drain();
    return this.closing;
  }

  private async drain(): Promise<void> {
    this.server.close();
    const closed = [...this.connections].map(([socket, connection]) => {
      connection.finish();
      return new Promise((resolve) => socket.once('close', resolve));
    });
    await Promise.all(closed);
    await this.parts.upstream.close();
  }

  private accept(accepted: Socket): void {
    accepted.on('error', ignore);
    if (this.connections.size >= this.clientsMax) {
      this.counts.refusedConnections++;
      if (!this.secureContext) accepted.write('-ERR max number of clients reached\r\n');
      accepted.destroySoon();
      return;
    }
    if (this.secureContext) readAsStream(secure(accepted, this.secureContext), this.open);
    else readInPlace(accepted, this.open);
  }

  private readonly open = (socket: Socket): Connection => {
    const connection = new Connection(socket, new Session(this, this.nextId++), this.parts);
    this.connections.set(socket, connection);
    socket.on('error', () => socket.destroy());
    socket.on('close', () => this.connections.delete(socket));
    return connection;
  };

  /** The replies in one message from the leader leave together, in one write for each socket. */
  private schedule(connection: Connection): void {
    if (this.due.push(connection) === 1) process.nextTick(this.advanceAll);
  }

  private readonly advanceAll = (): void => {
    const { due } = this;
    this.due = [];
    for (const connection of due) connection.advance();
  };
}

function secure(socket: Socket, secureContext: SecureContext): TLSSocket {
  const secured = new TLSSocket(socket, { isServer: true, secureContext });
  const timer = setTimeout(() => secured.destroy(), HANDSHAKE_MS);
  for (const event of ['secure', 'close']) secured.once(event, () => clearTimeout(timer));
  return secured;
}

function hashOf(secret: string | Uint8Array): Buffer {
  return createHash('sha256').update(secret).digest();
}

/** A client that vanishes is no event of note, and its socket closes by itself. */
function ignore(): void {}
