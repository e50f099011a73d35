import {
  type Dial,
  type Member,
  PsmrError,
  type Transport,
  type TransportListener,
} from '@psmr/core';
import type { Process } from '../process.js';
import type { World } from '../world.js';
import { type Link, Links } from './links.js';
import { copyOf, type PeerMessage, sizeOf } from './messages.js';
import { type StreamConditions, StreamEnd } from './stream.js';

interface Weather {
  readonly loss: number;
  readonly duplication: number;
  readonly delayMs: number;
  /** The share of messages that take up to a second, and so are overtaken by many others. */
  readonly straggling: number;
}

export const CALM: Weather = { loss: 0, duplication: 0, delayMs: 0.5, straggling: 0 };

/** The real transport drops messages for a peer that is this far behind. */
const QUEUED_BYTES_MAX = 64 * 2 ** 20;

interface Held {
  readonly to: number;
  readonly message: unknown;
}

interface Endpoint {
  readonly address: string;
  readonly process: Process;
  readonly listener: TransportListener;
  readonly streams: Set<StreamEnd>;
}

export function addressOf(id: number): string {
  return `replica${id}:7400`;
}

/**
 * Peers exchange datagrams, which is worse than TCP in every way. A link that has a bandwidth keeps
 * them in order, unless the weather says otherwise. Clients have streams.
 */
export class Network {
  weather = CALM;
  /** Sees each message between peers, and drops it by returning false. */
  filter: ((from: number, to: number, message: PeerMessage) => boolean) | undefined;
  /** Sees each message between peers just before it leaves, in time to stop it by a fault. */
  tap: ((from: number, message: PeerMessage) => void) | undefined;
  /** Sees each message that is put on a link with a bandwidth. */
  onCarry: ((link: Link, message: PeerMessage) => void) | undefined;
  readonly clients: StreamConditions = {
    bytesPerMs: Infinity,
    socketBufferBytes: 64 * 1024,
    congestedBytes: 2 ** 20,
    delayMs: () => this.delayMs(),
  };
  readonly links: Links;
  private readonly world: World;
  private readonly endpoints = new Map<number, Endpoint>();
  /** Where each replica believes the others to be. */
  private readonly addressBooks = new Map<number, readonly Member[]>();
  /** Each replica that is off the network, with the messages that wait for its return, if any do. */
  private readonly detached = new Map<number, Held[] | undefined>();

  constructor(world: World) {
    this.world = world;
    this.links = new Links(world);
  }

  /** The replicas' ends of the open client connections. */
  streams(id?: number): StreamEnd[] {
    return [...this.endpoints]
      .filter(([owner]) => id === undefined || owner === id)
      .flatMap(([, { streams }]) => [...streams].filter((stream) => !stream.closed));
  }

  cutOneWay(from: number, to: number): void {
    this.links.between(from, to).cut = true;
  }

  cut(a: number, b: number): void {
    this.cutOneWay(a, b);
    this.cutOneWay(b, a);
  }

  /** Parts a replica from its peers until `attach`. What it sends is lost, or held as TCP would. */
  detach(id: number, holding: boolean): void {
    this.detached.set(id, holding ? [] : undefined);
  }

  attach(id: number): void {
    const held = this.detached.get(id) ?? [];
    this.detached.delete(id);
    for (const { to, message } of held) this.carry(id, to, message);
  }

  /** Lets through all that detached replicas have so far sent to this one. */
  release(to: number): void {
    for (const [from, held] of this.detached) {
      if (!held) continue;
      this.detached.set(
        from,
        held.filter((one) => one.to !== to),
      );
      for (const one of held) if (one.to === to) this.carry(from, to, one.message);
    }
  }

  /** Limits each direction of every link between peers. `heal` does not lift this. */
  setBandwidth(bytesPerMs: number): void {
    this.links.bytesPerMs = bytesPerMs;
  }

  /** Limits one direction of one link. `heal` does not lift this. */
  setLinkBandwidth(from: number, to: number, bytesPerMs: number): void {
    this.links.between(from, to).bytesPerMs = bytesPerMs;
  }

  /** Slows each link towards this replica, until `heal`. */
  throttle(to: number, bytesPerMs: number): void {
    this.links.throttles.set(to, bytesPerMs);
  }

  /** What has been put on the links between peers so far: all of it, or the part that matches. */
  bytesCarried({ from, to, type }: { from?: number; to?: number; type?: string } = {}): number {
    return this.links.all
      .filter((link) => (from ?? link.from) === link.from && (to ?? link.to) === link.to)
      .flatMap((link) => [...link.bytesByType])
      .reduce((sum, [name, bytes]) => ((type ?? name) === name ? sum + bytes : sum), 0);
  }

  heal(): void {
    for (const link of this.links.all) link.cut = false;
    this.links.throttles.clear();
  }

  /** The process has died. After a power cut nobody is told. */
  unplug(id: number, silently: boolean): void {
    for (const stream of this.streams(id)) {
      stream.mute ||= silently;
      stream.close();
    }
    for (const link of this.links.all.filter(({ from, to }) => from === id || to === id)) {
      link.wire.clear();
      link.noteLoss(this.world.nowMs);
    }
    this.endpoints.delete(id);
  }

  transport(id: number, process: Process, address = addressOf(id)): Transport {
    return {
      start: async (listener) => {
        if (process.alive)
          this.endpoints.set(id, { address, process, listener, streams: new Set() });
      },
      setMembers: (members) => {
        if (process.alive) this.addressBooks.set(id, members);
      },
      sendToPeer: (to, message) => {
        if (process.alive) this.send(id, to, message);
      },
      close: async () => {
        if (process.alive) this.unplug(id, false);
      },
    };
  }

  dial(process: Process): Dial {
    return async (address, listener) => {
      await this.world.sleep(this.delayMs());
      const endpoint = [...this.endpoints.values()].find((one) => one.address === address);
      if (!endpoint) throw new PsmrError('UNREACHABLE', `${address} refused the connection`);
      const near = new StreamEnd(this.world, process, this.clients);
      const far = new StreamEnd(this.world, endpoint.process, this.clients);
      near.other = far;
      far.other = near;
      near.listener = listener;
      for (const stream of endpoint.streams) if (stream.closed) endpoint.streams.delete(stream);
      endpoint.streams.add(far);
      endpoint.process.run(() => {
        far.listener = endpoint.listener.onClient(far, { admin: true, operator: true });
      });
      return near;
    };
  }

  private send(from: number, to: number, message: unknown): void {
    this.tap?.(from, message as PeerMessage);
    if (this.filter?.(from, to, message as PeerMessage) === false) return;
    const copy = copyOf(message);
    if (!this.detached.has(from)) this.carry(from, to, copy);
    else {
      this.detached.get(from)?.push({ to, message: copy });
      this.links.between(from, to).noteLoss(this.world.nowMs);
    }
  }

  private carry(from: number, to: number, copy: unknown): void {
    const link = this.links.between(from, to);
    const { wire, bytesByType } = link;
    const { slow } = wire;
    const unreachable = slow && (!this.endpoints.has(to) || wire.queuedBytes > QUEUED_BYTES_MAX);
    if (unreachable || !this.isOpen(link) || this.world.random.chance(this.weather.loss)) {
      link.noteLoss(this.world.nowMs);
      return;
    }
    const bytes = sizeOf(copy);
    const { type = '' } = copy as PeerMessage;
    bytesByType.set(type, (bytesByType.get(type) ?? 0) + bytes);
    if (!slow) {
      this.deliver(link, copy, false);
      return;
    }
    this.onCarry?.(link, copy as PeerMessage);
    wire.send({
      bytes,
      onProgress: () => {
        const endpoint = this.endpoints.get(to);
        if (this.isOpen(link))
          endpoint?.process.run(() => endpoint.listener.onPeerProgress?.(from));
      },
      onCrossed: () =>
        this.isOpen(link) ? this.deliver(link, copy, true) : link.noteLoss(this.world.nowMs),
    });
  }

  private deliver(link: Link, message: unknown, inOrder: boolean): void {
    const { world, weather } = this;
    const { random } = world;
    for (let copies = random.chance(weather.duplication) ? 2 : 1; copies > 0; copies--) {
      let delayMs = this.delayMs();
      if (copies > 1) link.noteLoss(world.nowMs + delayMs);
      if (random.chance(weather.straggling)) {
        delayMs = random.between(0, 1000);
        link.noteLoss(world.nowMs + delayMs);
      } else if (inOrder) {
        link.lastArrivalMs = Math.max(link.lastArrivalMs + 1e-6, world.nowMs + delayMs);
        delayMs = link.lastArrivalMs - world.nowMs;
      }
      world.after(delayMs, () => {
        const endpoint = this.endpoints.get(link.to);
        endpoint?.process.run(() => endpoint.listener.onPeerMessage(link.from, message));
      });
    }
  }

  private isOpen({ from, to, cut }: Link): boolean {
    return !cut && !this.detached.has(to) && !this.hasWrongAddress(from, to);
  }

  private hasWrongAddress(owner: number, id: number): boolean {
    const listed = this.addressBooks.get(owner)?.find((member) => member.id === id);
    const actual = this.endpoints.get(id);
    return listed !== undefined && actual !== undefined && listed.address !== actual.address;
  }

  private delayMs(): number {
    return this.world.random.between(0.1, 2) * this.weather.delayMs;
  }
}
