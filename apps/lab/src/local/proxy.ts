import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { Reader } from '@psmr/core';
import { Link } from './link.js';

const ID_FIELD = Buffer.from('\xa2id', 'latin1');

/**
 * Stands in front of one replica. Each peer sends on a connection that it dialled, so holding up
 * one peer's connections here cuts or slows one direction of one link, silently, as a network would.
 * Clients pass freely.
 */
export class LinkProxy {
  private readonly server: Server;
  private readonly sockets = new Set<Socket>();
  private readonly links = new Map<number, Link>();

  private constructor(targetPort: number) {
    this.server = createServer({ noDelay: true }, (inward) => this.relay(inward, targetPort));
  }

  static async start(port: number, targetPort: number): Promise<LinkProxy> {
    const proxy = new LinkProxy(targetPort);
    await once(proxy.server.listen(port, '127.0.0.1'), 'listening');
    return proxy;
  }

  linkFrom(peer: number): Link {
    const link = this.links.get(peer) ?? new Link();
    this.links.set(peer, link);
    return link;
  }

  heal(): void {
    for (const link of this.links.values()) link.heal();
  }

  async close(): Promise<void> {
    for (const inward of this.sockets) inward.destroy();
    await once(this.server.close(), 'close');
  }

  private relay(inward: Socket, targetPort: number): void {
    const onward = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
    const end = (): void => {
      this.sockets.delete(inward);
      inward.destroy();
      onward.destroy();
    };
    this.sockets.add(inward);
    inward.on('error', end).on('close', end);
    // What the sender still has under way is read and dropped, so that its socket can close.
    onward.on('error', end).on('close', () => inward.unpipe().resume().end());
    onward.pipe(inward);
    inward.once('data', (hello: Buffer) => {
      inward.pause().unshift(hello);
      const from = senderOf(hello);
      if (from === undefined) return void inward.pipe(onward);
      const channel = this.linkFrom(from).channel();
      onward.on('close', () => channel.destroy());
      inward.pipe(channel).pipe(onward);
    });
  }
}

/** A peer's hello is a small map with its id. A client's has none. */
function senderOf(hello: Buffer): number | undefined {
  const at = hello.indexOf(ID_FIELD);
  return at < 0 ? undefined : new Reader(hello.subarray(at + ID_FIELD.length)).uint();
}
