import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createSecureContext, type SecureContext, TLSSocket } from 'node:tls';
import { InputError, type Logger, PsmrError, silentLogger } from '@psmr/core';
import { ConnectionState, type ListenerView } from './commands/connection-state.js';
import { Passwords } from './commands/passwords.js';
import { Connection, type ConnectionContext } from './connection/connection.js';
import { MemoryBudget } from './connection/memory-budget.js';
import { readAsStream, readInPlace } from './connection/sockets.js';
import type { RespCredentials, RespOptions } from './options.js';
import { Upstream } from './upstream/upstream.js';

const CLIENTS_MAX_DEFAULT = 10_000;
const BUFFER_BYTES_MAX_DEFAULT = 2 ** 30;
/** It is above what one connection may leave unread, so one client alone slows nobody down. */
const BUFFER_TARGET_BYTES_DEFAULT = 72 * 2 ** 20;
/** Telling a TLS client why it is refused takes a handshake, and a descriptor meanwhile. */
const TLS_REFUSALS_MAX = 4;
const REFUSAL_LOG_EVERY_MS = 10_000;
const ACCEPT_QUEUE_MAX = 4096;
const KEEP_ALIVE_MS = 30_000;
const HANDSHAKE_MS = 10_000;

export interface RespStats {
  /** Open now. */
  readonly connections: number;
  /** What they hold now, as it counts against `bufferBytesMax`. */
  readonly bufferBytes: number;
  /** Slowed down now, until others have let go of memory. */
  readonly waitingConnections: number;
  readonly refusedConnections: number;
  /** Closed for a fault of their own, such as holding memory that others needed. */
  readonly droppedConnections: number;
  readonly commands: number;
}

export interface RespListener {
  readonly port: number;
  stats(): RespStats;
  /**
   * Replaces the passwords and the certificate, and closes the connections whose password is gone.
   * To change what the cluster is shown as well, give the listener a `dial` that follows suit.
   */
  reload(credentials: RespCredentials): void;
  /** Takes no more requests, answers those under way, and disconnects. */
  close(): Promise<void>;
}

/** Accepts or refuses sockets, and owns what their connections share. */
export class Listener implements RespListener, ListenerView {
  port = 0;
  readonly clientsMax: number;
  private passwords: Passwords;
  private secureContext: SecureContext | undefined;
  private readonly takeDescriptor: NonNullable<RespOptions['takeDescriptor']>;
  private readonly server: Server;
  private readonly logger: Logger;
  private readonly upstream: Upstream;
  private readonly budget: MemoryBudget;
  private readonly context: ConnectionContext;
  private readonly connections = new Map<Socket, Connection>();
  private readonly counts = { commands: 0, refusedConnections: 0, droppedConnections: 0 };
  private tlsRefusals = 0;
  private refusalLoggedAtMs = Number.NEGATIVE_INFINITY;
  private scheduled: Connection[] = [];
  private nextId = 1;
  private closing: Promise<void> | undefined;

  constructor(options: RespOptions) {
    const {
      token,
      adminToken,
      tls,
      clientsMax = CLIENTS_MAX_DEFAULT,
      bufferBytesMax = BUFFER_BYTES_MAX_DEFAULT,
      bufferTargetBytes = BUFFER_TARGET_BYTES_DEFAULT,
      takeDescriptor = () => ignore,
      logger = silentLogger,
    } = options;
    for (const [name, value] of Object.entries({ clientsMax, bufferTargetBytes, bufferBytesMax })) {
      if (!(value > 0)) throw new InputError('BAD_OPTION', `${name} must be above 0`);
    }
    this.clientsMax = clientsMax;
    this.takeDescriptor = takeDescriptor;
    this.passwords = new Passwords(token, adminToken);
    this.secureContext = secureContextOf(tls);
    this.logger = logger;
    this.upstream = new Upstream({ ...options, tls: tls && { ca: tls.ca } });
    this.budget = new MemoryBudget(bufferTargetBytes, bufferBytesMax, () =>
      this.connections.values(),
    );
    this.context = {
      upstream: this.upstream,
      budget: this.budget,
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
      await once(server.listen({ host, port, backlog: ACCEPT_QUEUE_MAX }), 'listening');
    } catch (cause) {
      const reason = (cause as NodeJS.ErrnoException).code;
      const message = `cannot serve Redis clients on ${host}:${port} (${reason}); choose another address`;
      throw new PsmrError(reason === 'EADDRINUSE' ? 'ADDRESS_IN_USE' : 'CANNOT_LISTEN', message, {
        cause,
      });
    }
    server.on('error', (err) => this.logger.warn({ err }, 'could not accept a Redis client'));
    this.port = (server.address() as AddressInfo).port;
  }

  get needsPassword(): boolean {
    return this.passwords.required;
  }

  accepts(passwordHash: Buffer): boolean {
    return this.passwords.accepts(passwordHash);
  }

  reload({ token, adminToken, tls }: RespCredentials): void {
    if (Boolean(token) !== this.needsPassword || !tls !== !this.secureContext) {
      const why = 'a reload cannot add or remove the token or TLS; restart for that';
      throw new InputError('BAD_OPTION', why);
    }
    this.secureContext = secureContextOf(tls);
    this.passwords = new Passwords(token, adminToken);
    for (const connection of this.connections.values()) connection.checkPassword();
  }

  stats(): RespStats {
    const { usedBytes: bufferBytes, waitingCount: waitingConnections } = this.budget;
    return { connections: this.connections.size, bufferBytes, waitingConnections, ...this.counts };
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
    await this.upstream.close();
  }

  private accept(accepted: Socket): void {
    accepted.on('error', ignore);
    const full = this.connections.size >= this.clientsMax;
    const release = full ? undefined : this.takeDescriptor();
    if (!release) {
      this.refuse(accepted, full ? 'the limit of clients' : 'the limit of open files (ulimit -n)');
      return;
    }
    const open = (socket: Socket): Connection => this.open(socket.once('close', release));
    if (this.secureContext) readAsStream(secure(accepted, this.secureContext), open);
    else readInPlace(accepted, open);
  }

  private refuse(accepted: Socket, limit: string): void {
    const refused = ++this.counts.refusedConnections;
    if (performance.now() - this.refusalLoggedAtMs >= REFUSAL_LOG_EVERY_MS) {
      this.refusalLoggedAtMs = performance.now();
      this.logger.warn({ refused }, `refused a Redis client; close some, or raise ${limit}`);
    }
    const tell = (socket: Socket): void => {
      socket.write('-ERR max number of clients reached\r\n');
      socket.destroySoon();
    };
    if (!this.secureContext) tell(accepted);
    else if (this.tlsRefusals === TLS_REFUSALS_MAX) accepted.destroy();
    else {
      this.tlsRefusals++;
      const secured = secure(accepted, this.secureContext).on('error', () => secured.destroy());
      secured.once('secure', () => tell(secured)).once('close', () => this.tlsRefusals--);
      secured.resume();
    }
  }

  private open(socket: Socket): Connection {
    const connection = new Connection(
      socket,
      new ConnectionState(this, this.nextId++),
      this.context,
    );
    this.connections.set(socket, connection);
    socket.on('error', () => socket.destroy());
    socket.on('close', () => this.connections.delete(socket));
    return connection;
  }

  /** The replies in one message from the leader leave together, in one write for each socket. */
  private schedule(connection: Connection): void {
    if (this.scheduled.push(connection) === 1) process.nextTick(this.advanceAll);
  }

  private readonly advanceAll = (): void => {
    const { scheduled } = this;
    this.scheduled = [];
    for (const connection of scheduled) connection.advance();
  };
}

function secure(socket: Socket, secureContext: SecureContext): TLSSocket {
  const secured = new TLSSocket(socket, { isServer: true, secureContext });
  const timer = setTimeout(() => secured.destroy(), HANDSHAKE_MS);
  for (const event of ['secure', 'close']) secured.once(event, () => clearTimeout(timer));
  return secured;
}

function secureContextOf(tls: RespCredentials['tls']): SecureContext | undefined {
  return tls && createSecureContext({ cert: tls.cert, key: tls.key, minVersion: 'TLSv1.3' });
}

/** A client that vanishes is no event of note, and its socket closes by itself. */
function ignore(): void {}
