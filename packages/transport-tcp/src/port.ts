import { once } from 'node:events';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type Server as TlsServer } from 'node:tls';
import { formatAddress, InputError, type Logger, PsmrError, parseAddress } from '@psmr/core';
import { Channel, type ChannelOwner } from './channel.js';
import { KEEP_ALIVE_MS } from './connect.js';
import { asError, codeOf, socketError } from './errors.js';
import { resolveHost } from './resolver.js';
import { TLS_VERSION_MIN, type TlsOptions } from './tls.js';

const HANDSHAKES_MAX = 1024;
const BACKLOG = 4096;
/** The first byte from a TLS client. That of a hello frame is 0. */
const TLS_HANDSHAKE_RECORD = 0x16;

export interface PortParts {
  readonly owner: ChannelOwner;
  readonly tls: TlsOptions | undefined;
  readonly logger: Logger | undefined;
  /** For each step, of which a handshake has at most six. */
  readonly handshakeTimeoutMs: number;
  /** The file descriptors that clients leave for handshakes. */
  descriptorsLeft(): number;
  /** Sees every accepted socket. */
  onSocket(socket: Socket): void;
  /** Resolves once the other end is admitted, and rejects with the refusal. */
  shakeHands(channel: Channel): Promise<void>;
  onRefusal(address: string, error: Error): void;
}

/** A socket that has not been admitted. One that was refused stays here until it has closed. */
interface Arrival {
  readonly socket: Socket;
  readonly address: string;
  readonly timer: NodeJS.Timeout;
  state: 'silent' | 'speaking' | 'refused';
  channel?: Channel;
}

/** The listening port. It sees each connection through TLS and the handshake, within bounds. */
export class Port {
  private readonly parts: PortParts;
  private readonly server: Server;
  private readonly tlsServer: TlsServer | undefined;
  /** By the two ends' addresses, which a TLS socket shares with the one it wraps. Oldest first. */
  private readonly arrivals = new Map<string, Arrival>();

  constructor(parts: PortParts) {
    this.parts = parts;
    this.server = createServer(
      { noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS },
      (socket) => this.onArrival(socket),
    );
    this.tlsServer = parts.tls && this.createTlsServer(parts.tls);
  }

  get handshakeCount(): number {
    return this.arrivals.size;
  }

  /** Returns the address that was bound. */
  async listen(address: string, signal: AbortSignal): Promise<string> {
    const { server } = this;
    const { host, port } = parseAddress(address);
    const hosts = await resolveHost(host, { logger: this.parts.logger, signal });
    for (const [i, ip] of hosts.entries()) {
      try {
        server.listen({ host: ip, port, backlog: BACKLOG });
        await once(server, 'listening');
        break;
      } catch (thrown) {
        // Some of a name's addresses may belong to other machines, or to a family that is turned off.
        const foreign = ['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(codeOf(asError(thrown)));
        if (!foreign || i === hosts.length - 1) throw cannotListen(address, asError(thrown));
      }
    }
    server.on('error', (error) => this.parts.onRefusal(address, error));
    const bound = server.address() as AddressInfo;
    return formatAddress({ host: bound.address, port: bound.port });
  }

  /** Connections that are open keep the certificate that they began with. */
  useCertificate({ cert, key, ca }: TlsOptions): void {
    this.tlsServer?.setSecureContext({ cert, key, ca, minVersion: TLS_VERSION_MIN });
  }

  /** Ends handshakes until `count` more would fit. Refusing new ones would lock everyone out. */
  makeRoom(count: number): void {
    const descriptors = this.parts.descriptorsLeft();
    while (
      this.arrivals.size > 0 &&
      this.arrivals.size + count > Math.min(descriptors, HANDSHAKES_MAX)
    ) {
      const [key, arrival] = this.leastPromising();
      const error =
        descriptors < HANDSHAKES_MAX
          ? new InputError(
              'TOO_MANY_CLIENTS',
              'the replica has all the connections that its limit of open files allows; close some, or raise that limit (ulimit -n)',
            )
          : new InputError(
              'TOO_MANY_HANDSHAKES',
              `${HANDSHAKES_MAX} newer handshakes began before this one was over; try again`,
            );
      if (!this.tlsServer) arrival.channel ??= new Channel(arrival.socket, '', this.parts.owner);
      arrival.channel?.fail(error);
      this.expel(key, error);
    }
  }

  /** Stops listening and ends the handshakes. Admitted connections are not touched. */
  close(): void {
    this.server.close();
    for (const { channel, socket } of this.arrivals.values()) (channel ?? socket).destroy();
  }

  /** Silent connections give way first once they are many, so a flood of them ends no handshake. */
  private leastPromising(): [string, Arrival] {
    const all = [...this.arrivals];
    const silent = all.filter(([, { state }]) => state === 'silent');
    const refused = all.find(([, { state }]) => state === 'refused');
    return refused ?? (4 * silent.length > all.length ? silent : all)[0]!;
  }

  private createTlsServer({ cert, key, ca }: TlsOptions): TlsServer {
    // Clients need no certificate, so whether one is missing is judged after the hello.
    const policy = { requestCert: true, rejectUnauthorized: false };
    const server = createTlsServer({ cert, key, ca, minVersion: TLS_VERSION_MIN, ...policy });
    server.on('secureConnection', (socket) => {
      const arrival = this.arrivals.get(keyOf(socket));
      if (arrival) void this.shakeHands(arrival, socket);
      else socket.destroy();
    });
    server.on('tlsClientError', (error, socket) => {
      this.parts.onRefusal(addressOf(socket), socketError('the dialing end', error, true));
      socket.destroy();
    });
    return server;
  }

  private onArrival(socket: Socket): void {
    this.parts.onSocket(socket);
    socket.on('error', () => socket.destroy());
    if (socket.remoteAddress === undefined) {
      socket.destroy();
      return;
    }
    this.makeRoom(1);
    const key = keyOf(socket);
    const { handshakeTimeoutMs } = this.parts;
    const expire = (): void => {
      const why = `the handshake made no progress for ${handshakeTimeoutMs} ms`;
      this.expel(key, new PsmrError('HANDSHAKE_TIMEOUT', why));
    };
    const timer = setTimeout(expire, handshakeTimeoutMs);
    const arrival: Arrival = { socket, address: addressOf(socket), timer, state: 'silent' };
    this.arrivals.set(key, arrival);
    socket.once('close', () => this.forget(key, arrival));
    socket.once('data', (first: Buffer) => {
      socket.pause().unshift(first);
      this.onFirstByte(arrival, first[0] === TLS_HANDSHAKE_RECORD);
    });
  }

  private onFirstByte(arrival: Arrival, speaksTls: boolean): void {
    const { socket } = arrival;
    arrival.state = 'speaking';
    arrival.timer.refresh();
    if (speaksTls && this.tlsServer) this.tlsServer.emit('connection', socket);
    else if (!speaksTls && !this.tlsServer) void this.shakeHands(arrival, socket.resume());
    else {
      const which = speaksTls ? 'does not use' : 'requires';
      const why = `the dialed replica ${which} TLS; turn TLS on at both ends or at neither`;
      const error = new InputError('TLS_FAILED', why);
      arrival.state = 'refused';
      new Channel(socket.resume(), arrival.address, this.parts.owner).fail(error);
      this.parts.onRefusal(arrival.address, error);
    }
  }

  private async shakeHands(arrival: Arrival, socket: Socket): Promise<void> {
    const key = keyOf(socket);
    const channel = new Channel(socket, arrival.address, this.parts.owner);
    arrival.channel = channel;
    channel.onHandshakeStep = () => arrival.timer.refresh();
    try {
      await this.parts.shakeHands(channel);
      this.forget(key, arrival);
    } catch (thrown) {
      arrival.state = 'refused';
      channel.fail(asError(thrown));
      this.parts.onRefusal(arrival.address, asError(thrown));
    }
  }

  private expel(key: string, error: Error): void {
    const arrival = this.arrivals.get(key);
    if (!arrival) return;
    this.forget(key, arrival);
    (arrival.channel ?? arrival.socket).destroy();
    if (arrival.state !== 'refused') this.parts.onRefusal(arrival.address, error);
  }

  private forget(key: string, arrival: Arrival): void {
    clearTimeout(arrival.timer);
    if (this.arrivals.get(key) === arrival) this.arrivals.delete(key);
  }
}

function addressOf({ remoteAddress = 'unknown', remotePort = 0 }: Socket): string {
  return formatAddress({ host: remoteAddress, port: remotePort });
}

function keyOf(socket: Socket): string {
  return `${addressOf(socket)} ${socket.localAddress}`;
}

function cannotListen(address: string, cause: Error): PsmrError {
  const code = codeOf(cause);
  if (code === 'EADDRINUSE') {
    const why = `${address} is in use; stop what listens there, or choose another port`;
    return new PsmrError('ADDRESS_IN_USE', why, { cause });
  }
  const remedy = code === 'EACCES' ? 'a port from 1024 up' : 'an address of this machine';
  const why = `cannot listen on ${address} (${code}); choose ${remedy}`;
  return new PsmrError('CANNOT_LISTEN', why, { cause });
}
