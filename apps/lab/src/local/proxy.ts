import { once } from 'node:events';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { Reader } from '@psmr/core';

const ID_FIELD = Buffer.from('\xa2id', 'latin1');

/**
 * Stands in front of one replica. Each peer sends on a connection that it dialled, so holding up
 * one peer's connections here cuts one direction of one link, silently, as a network would.
 */
export class LinkProxy {
  private readonly server: Server;
  private readonly senders = new Map<Socket, { from: number | undefined; onward: Socket }>();
  private readonly cutFrom = new Set<number>();

  private constructor(targetPort: number) {
    this.server = createServer({ noDelay: true }, (inward) => {
      const onward = connect({ port: targetPort, host: '127.0.0.1', noDelay: true });
      const end = (): void => {
        this.senders.delete(inward);
        inward.destroy();
        onward.destroy();
      };
      inward.on('error', end).on('close', end);
      onward.on('error', end).on('close', () => inward.end());
      onward.pipe(inward);
      this.senders.set(inward, { from: undefined, onward });
      inward.once('data', (hello: Buffer) => {
        const from = senderOf(hello);
        inward.pause().unshift(hello);
        this.senders.set(inward, { from, onward });
        if (from === undefined || !this.cutFrom.has(from)) inward.pipe(onward);
      });
    });
  }

  static async start(port: number, targetPort: number): Promise<LinkProxy> {
    const proxy = new LinkProxy(targetPort);
    await once(proxy.server.listen(port, '127.0.0.1'), 'listening');
    return proxy;
  }

  cut(peer: number): void {
    this.cutFrom.add(peer);
    for (const [inward, { from }] of this.senders) if (from === peer) inward.unpipe().pause();
  }

  heal(): void {
    for (const [inward, { from, onward }] of this.senders) {
      if (from !== undefined && this.cutFrom.has(from)) inward.pipe(onward);
    }
    this.cutFrom.clear();
  }

  async close(): Promise<void> {
    for (const inward of this.senders.keys()) inward.destroy();
    await once(this.server.close(), 'close');
  }
}

/** A peer's hello is a small map with its id. A client's has none. */
function senderOf(hello: Buffer): number | undefined {
  const at = hello.indexOf(ID_FIELD);
  return at < 0 ? undefined : new Reader(hello.subarray(at + ID_FIELD.length)).uint();
}
