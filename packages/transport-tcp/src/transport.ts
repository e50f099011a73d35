import type { Socket } from 'node:net';
import {
  InputError,
  invariant,
  type Member,
  PsmrError,
  silentLogger,
  type Transport,
  type TransportListener,
} from '@psmr/core';
import type { Channel, ChannelOwner } from './channel.js';
import { CLIENTS_MAX, ClientConnections } from './client-connections.js';
import { connect } from './connect.js';
import { Descriptors } from './descriptors.js';
import { asError, codeOf, printable } from './errors.js';
import { badHandshake, receiveHello } from './hello.js';
import { askingOnce } from './incarnations.js';
import { Keyring } from './keyring.js';
import { type Credentials, checkOptions, type TcpTransportOptions } from './options.js';
import { PeerHandshake } from './peer-handshake.js';
import { Peers } from './peers.js';
import { Port } from './port.js';
import { QuietLog } from './quiet-log.js';

const HANDSHAKE_TIMEOUT_MS = 5000;
/** How long `close` waits for the other ends to take what was sent. */
const CLOSE_GRACE_MS = 500;

export interface TransportStats {
  readonly clients: number;
  /** Members that this replica has a live link to. */
  readonly peersConnected: number;
  readonly handshakesPending: number;
  /** `clientsMax`, or fewer if the file descriptors allow no more. */
  readonly clientsMax: number;
  /** The memory of the large frames that clients have sent in part. */
  readonly receivingBytes: number;
  /** Client connections that are not being read until some of that memory is free. */
  readonly clientsWaiting: number;
  /** In milliseconds since 1970. There is none without TLS. */
  readonly certificateExpiresAtMs: number | undefined;
  // The rest only grow.
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly peerMessagesDropped: number;
  /** Accepted connections that were turned away or closed for a fault. */
  readonly refusals: number;
  /** Those of them that were clients beyond the limit. */
  readonly clientsRefused: number;
  readonly reloads: number;
  readonly reloadsFailed: number;
}

/** A replica's network: one port for peers and clients, and a link to each other member. */
export class TcpTransport implements Transport {
  private readonly options: TcpTransportOptions;
  private readonly keyring: Keyring;
  private readonly descriptors: Descriptors;
  private readonly stopping = new AbortController();
  private readonly log: QuietLog;
  private readonly owner: ChannelOwner;
  private readonly sockets = new Set<Socket>();
  private members: readonly Member[] = [];
  private listener: TransportListener | undefined;
  private port: Port | undefined;
  private connections: ClientConnections | undefined;
  private peers: Peers | undefined;
  private bound: string | undefined;
  private listening: Promise<string> | undefined;
  private closing: Promise<void> | undefined;
  private disowned = false;
  private refusals = 0;
  private clientsRefused = 0;
  private reloads = 0;
  private reloadsFailed = 0;

  constructor(options: TcpTransportOptions) {
    checkOptions(options);
    this.options = options;
    this.keyring = new Keyring(options);
    this.descriptors = new Descriptors(options.descriptorsMax);
    this.log = new QuietLog(options.logger ?? silentLogger);
    const onFault = (error: Error): void => this.listener?.onFailure(error);
    this.owner = { bytesReceived: 0, bytesSent: 0, onFault };
  }

  /** Where this replica listens. After `start` it is the address that was bound. */
  get address(): string {
    return this.bound ?? this.options.listen ?? this.options.address;
  }

  async start(listener: TransportListener): Promise<void> {
    invariant(!this.listener && !this.closing, 'a transport starts once, before it closes');
    this.listener = listener;
    this.connections = this.createConnections(listener);
    this.port = new Port({
      owner: this.owner,
      tls: this.keyring.current.tls,
      logger: this.options.logger,
      descriptorsLeft: () => this.descriptors.left,
      handshakeTimeoutMs: this.options.handshakeTimeoutMs ?? HANDSHAKE_TIMEOUT_MS,
      onSocket: (socket) => this.track(socket),
      shakeHands: (channel) => this.accept(channel),
      onRefusal: (address, error) => this.onRefusal(address, error),
    });
    this.listening = this.port.listen(this.address, this.stopping.signal);
    this.bound = await this.listening;
    if (this.closing) return;
    this.peers = this.createPeers(listener);
    this.peers.setMembers(this.members);
    const { token, adminToken, peerSecret, logger } = this.options;
    if ((token ?? adminToken) !== undefined && peerSecret === undefined) {
      logger?.warn(
        {},
        'a token is set but no peer secret, so a client could pose as a peer; set one',
      );
    }
  }

  setMembers(members: readonly Member[]): void {
    this.members = members.filter(({ id }) => id !== this.options.id);
    this.peers?.setMembers(this.members);
  }

  sendToPeer(id: number, message: unknown): void {
    this.peers?.send(id, message);
  }

  /**
   * Replaces the secrets and the certificate with those that `read` gives. If it throws, or any of
   * them is unfit, this rejects and changes nothing. Connections whose token is gone are closed. Links
   * between members stay up, so that replicas can reload one after another.
   */
  async reload(read: () => Credentials | Promise<Credentials>): Promise<void> {
    const { peerSecret } = this.keyring.current;
    try {
      this.keyring.replace(await read());
    } catch (error) {
      this.reloadsFailed++;
      throw error;
    }
    this.reloads++;
    const { current } = this.keyring;
    if (current.tls) this.port?.useCertificate(current.tls);
    this.connections?.revoke();
    if (current.peerSecret !== peerSecret) this.peers?.dropStrangers();
  }

  /**
   * Takes one of the clients' file descriptors for a client of another listener in this process, and
   * returns the function that gives it back. Returns nothing if none is left.
   */
  takeDescriptor(): (() => void) | undefined {
    const release = this.descriptors.take(false);
    this.port?.makeRoom(0);
    return release;
  }

  stats(): TransportStats {
    return {
      clients: this.connections?.count ?? 0,
      peersConnected: this.peers?.connectedCount ?? 0,
      handshakesPending: this.port?.handshakeCount ?? 0,
      clientsMax: Math.min(this.options.clientsMax ?? CLIENTS_MAX, this.descriptors.clientsMax),
      receivingBytes: this.connections?.budget.usedBytes ?? 0,
      clientsWaiting: this.connections?.budget.waitingCount ?? 0,
      certificateExpiresAtMs: this.keyring.certificateExpiresAtMs,
      bytesSent: this.owner.bytesSent,
      bytesReceived: this.owner.bytesReceived,
      peerMessagesDropped: this.peers?.messagesDropped ?? 0,
      refusals: this.refusals,
      clientsRefused: this.clientsRefused,
      reloads: this.reloads,
      reloadsFailed: this.reloadsFailed,
    };
  }

  close(): Promise<void> {
    this.closing ??= this.shutDown();
    return this.closing;
  }

  private async shutDown(): Promise<void> {
    this.stopping.abort();
    this.peers?.close();
    this.connections?.close();
    if (!this.bound) await Promise.allSettled([this.listening]);
    this.port?.close();
    const sockets = [...this.sockets];
    const grace = setTimeout(() => {
      for (const socket of sockets) socket.destroy();
    }, CLOSE_GRACE_MS);
    await Promise.all(sockets.map((socket) => new Promise((gone) => socket.once('close', gone))));
    clearTimeout(grace);
  }

  private createConnections(listener: TransportListener): ClientConnections {
    return new ClientConnections(this.options, {
      keyring: this.keyring,
      descriptors: this.descriptors,
      onRefusal: ({ address }, error) => this.onRefusal(address, error),
      onClient: (channel, rights) => {
        try {
          return listener.onClient(channel, rights);
        } catch (thrown) {
          if (!(thrown instanceof InputError)) listener.onFailure(asError(thrown));
          throw thrown;
        }
      },
    });
  }

  private createPeers(listener: TransportListener): Peers {
    const remember = askingOnce(async (id, incarnation) => {
      try {
        return (await this.options.rememberPeer?.(id, incarnation)) ?? true;
      } catch (thrown) {
        if (!this.closing) listener.onFailure(asError(thrown));
        throw new PsmrError('FAILED', `cannot record the incarnation of replica ${id}`);
      }
    });
    const onDisowned = (error: PsmrError): void => {
      if (this.disowned || this.closing) return;
      this.disowned = true;
      // It must not vote, not even through peers that never knew its old directory.
      this.peers?.close();
      listener.onFailure(error);
    };
    return new Peers({
      log: this.log,
      handshake: new PeerHandshake(this.options, {
        peerSecret: () => this.keyring.current.peerSecret,
        remember,
        receivingFrom: (id) => this.peers?.receivingFrom(id) === true,
        onDisowned,
      }),
      connect: (address) => {
        const channel = connect(address, this.owner, this.keyring.secureContext);
        this.track(channel.socket);
        return channel;
      },
      onMessage: (from, message) => listener.onPeerMessage(from, message),
      onProgress: (from) => listener.onPeerProgress?.(from),
      onRefusal: ({ address }, error) => this.onRefusal(address, error),
    });
  }

  private async accept(channel: Channel): Promise<void> {
    const hello = await receiveHello(channel);
    if (this.closing || !this.connections || !this.peers) channel.destroy();
    else if (hello.role === 'client') this.connections.accept(channel, hello);
    else if (hello.role === 'peer') await this.peers.accept(channel, hello);
    else throw badHandshake('"client" or "peer" in "role"');
  }

  private track(socket: Socket): void {
    this.sockets.add(socket);
    socket.once('close', () => this.sockets.delete(socket));
  }

  private onRefusal(from: string, error: Error): void {
    const code = codeOf(error);
    // Going away is no fault: health checks and killed clients do it all the time.
    if (code === 'UNREACHABLE' || this.closing) return;
    this.refusals++;
    if (code === 'TOO_MANY_CLIENTS' && error instanceof InputError) this.clientsRefused++;
    // The other end can choose a code, and must not get a fresh topic with each.
    const topic = error instanceof InputError || code === 'DATA_REPLACED' ? code : 'other';
    const message = `closed a connection: ${printable(error.message)}`;
    this.log.write('warn', topic, { from, code }, message);
  }
}
