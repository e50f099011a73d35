import { TLSSocket } from 'node:tls';
import { type ConnectionListener, InputError, type Rights } from '@psmr/core';
import type { Channel } from './channel.js';
import type { Descriptors } from './descriptors.js';
import { CLIENT_FRAMES } from './frame.js';
import {
  checkCluster,
  type Fields,
  optionalTextField,
  PROTOCOL_VERSION,
  sameSecret,
} from './hello.js';
import type { Keyring } from './keyring.js';
import type { TcpTransportOptions } from './options.js';
import { ReceiveBudget } from './receive-budget.js';
import { certificateOf } from './tls.js';

export const CLIENTS_MAX = 10_000;
const UNREAD_BYTES_MAX = 64 * 1024 * 1024;
const RECEIVING_BYTES_MAX = 64 * 1024 * 1024;

export interface ClientConnectionsParts {
  readonly keyring: Keyring;
  readonly descriptors: Descriptors;
  onClient(channel: Channel, rights: Rights): ConnectionListener;
  onRefusal(channel: Channel, error: Error): void;
}

/** What a client gave, and what that made it. */
interface Login {
  readonly token: string | undefined;
  readonly admin: boolean;
}

/** Admits clients, and keeps their connections. */
export class ClientConnections {
  readonly budget: ReceiveBudget;
  private readonly options: TcpTransportOptions;
  private readonly parts: ClientConnectionsParts;
  /** A connection counts until its socket is gone, since until then it holds a descriptor and memory. */
  private readonly channels = new Map<Channel, Login>();

  constructor(options: TcpTransportOptions, parts: ClientConnectionsParts) {
    this.options = options;
    this.parts = parts;
    this.budget = new ReceiveBudget(options.receivingBytesMax ?? RECEIVING_BYTES_MAX);
  }

  get count(): number {
    return this.channels.size;
  }

  accept(channel: Channel, hello: Fields): void {
    const { id, clusterName } = this.options;
    const { socket } = channel;
    if (socket.destroyed) return;
    if (socket instanceof TLSSocket) certificateOf(socket);
    checkCluster(clusterName, optionalTextField(hello, 'cluster'));
    const token = optionalTextField(hello, 'token');
    const admin = this.authorize(token);
    const release = this.takePlace(hello.relay === true);
    this.channels.set(channel, { token, admin });
    socket.once('close', () => {
      this.channels.delete(channel);
      release();
    });
    channel.receiveWithin(this.budget);
    channel.widen(CLIENT_FRAMES, this.options.unreadBytesMax ?? UNREAD_BYTES_MAX);
    channel.send({ psmr: PROTOCOL_VERSION, cluster: clusterName, id, admin });
    const listener = this.parts.onClient(channel, { admin, operator: admin || this.unguarded });
    channel.listen({
      onMessage: (message) => listener.onMessage(message),
      onDrain: () => listener.onDrain(),
      onProgress: () => listener.onProgress?.(),
      onClose: (error) => {
        if (error) this.parts.onRefusal(channel, error);
        listener.onClose(error);
      },
    });
  }

  /** Closes the connections whose token no longer gives the rights that they have. */
  revoke(): void {
    for (const [channel, login] of this.channels) {
      if (this.holds(login)) continue;
      channel.fail(new InputError('UNAUTHORIZED', 'the token was replaced; give the new one'));
    }
  }

  close(): void {
    for (const channel of this.channels.keys()) channel.close();
  }

  private get unguarded(): boolean {
    const { token, adminToken } = this.parts.keyring.current;
    return token === undefined && adminToken === undefined;
  }

  private takePlace(relay: boolean): () => void {
    const { id, clientsMax = CLIENTS_MAX } = this.options;
    const { descriptors } = this.parts;
    const full = this.channels.size >= clientsMax;
    const release = full ? undefined : descriptors.take(relay);
    if (release) return release;
    throw new InputError(
      'TOO_MANY_CLIENTS',
      full
        ? `replica ${id} has its limit of ${clientsMax} clients; close some, or raise the limit`
        : `replica ${id} has the ${descriptors.clientsMax} clients that its limit of open files allows; close some, or raise that limit (ulimit -n)`,
    );
  }

  private holds({ token, admin }: Login): boolean {
    try {
      return this.authorize(token) === admin;
    } catch {
      return false;
    }
  }

  /** Says whether the client is an admin, or refuses it. */
  private authorize(given: string | undefined): boolean {
    const { token, adminToken } = this.parts.keyring.current;
    if (this.unguarded) return false;
    if (given === undefined) {
      if (token === undefined) return false;
      throw new InputError('UNAUTHORIZED', 'this cluster needs a token; give its client token');
    }
    const isClient = token !== undefined && sameSecret(given, token);
    const isAdmin = adminToken !== undefined && sameSecret(given, adminToken);
    if (isClient || isAdmin) return isAdmin;
    throw new InputError('UNAUTHORIZED', "the token is wrong; give this cluster's token");
  }
}
