import { TLSSocket } from 'node:tls';
import { type ConnectionListener, InputError, type Rights } from '@psmr/core';
import type { Channel } from './channel.js';
import { CLIENT_FRAMES } from './frame.js';
import {
  checkCluster,
  type Fields,
  optionalTextField,
  PROTOCOL_VERSION,
  sameSecret,
} from './hello.js';
import type { TcpTransportOptions } from './options.js';
import { certificateOf } from './tls.js';

const CLIENTS_MAX = 10_000;
const UNREAD_BYTES_MAX = 64 * 1024 * 1024;

export interface ClientsParts {
  onClient(channel: Channel, rights: Rights): ConnectionListener;
  onRefusal(channel: Channel, error: Error): void;
}

/** Admits clients and counts them. */
export class Clients {
  private readonly options: TcpTransportOptions;
  private readonly parts: ClientsParts;
  /** A client counts until its socket is gone, since until then it holds a descriptor and memory. */
  private readonly channels = new Set<Channel>();

  constructor(options: TcpTransportOptions, parts: ClientsParts) {
    this.options = options;
    this.parts = parts;
  }

  get count(): number {
    return this.channels.size;
  }

  accept(channel: Channel, hello: Fields): void {
    const { id, clusterName, clientsMax = CLIENTS_MAX } = this.options;
    const { socket } = channel;
    if (socket.destroyed) return;
    if (socket instanceof TLSSocket) certificateOf(socket);
    checkCluster(clusterName, optionalTextField(hello, 'cluster'));
    const admin = this.authorize(optionalTextField(hello, 'token'));
    if (this.channels.size >= clientsMax) {
      throw new InputError(
        'TOO_MANY_CLIENTS',
        `replica ${id} has its limit of ${clientsMax} clients; close some, or raise the limit`,
      );
    }
    this.channels.add(channel);
    socket.once('close', () => this.channels.delete(channel));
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

  close(): void {
    for (const channel of this.channels) channel.close();
  }

  private get unguarded(): boolean {
    return this.options.token === undefined && this.options.adminToken === undefined;
  }

  /** Says whether the client is an admin, or refuses it. */
  private authorize(given: string | undefined): boolean {
    const { token, adminToken } = this.options;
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
