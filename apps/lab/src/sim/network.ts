import { type Dial, PsmrError, type Transport, type TransportListener } from '@psmr/core';
import type { Process } from './process.js';
import { copyOf, StreamEnd, sizeOf } from './stream.js';
import type { World } from './world.js';

export interface Weather {
  readonly loss: number;
  readonly duplication: number;
  readonly delayMs: number;
  /** The share of messages that take up to a second, and so are overtaken by many others. */
  readonly straggling: number;
}

export const CALM: Weather = { loss: 0, duplication: 0, delayMs: 0.5, straggling: 0 };

/** The fields of a message between peers that faults are aimed by. */
export interface PeerMessage {
  readonly type?: string;
  readonly ballot?: number;
  readonly commitIndex?: number;
  readonly values?: readonly unknown[];
}

interface Held {
  readonly to: number;
  readonly message: unknown;
}

interface Endpoint {
  readonly process: Process;
  readonly listener: TransportListener;
  readonly streams: Set<StreamEnd>;
}

export function addressOf(id: number): string {
  return `replica${id}:7400`;
}

/** Peers exchange datagrams, which is worse than TCP in every way. Clients have streams. */
export class Network {
  weather = CALM;
  /** Sees each message between peers, and drops it by returning false. */
  filter: ((from: number, to: number, message: PeerMessage) => boolean) | undefined;
  /** Sees each message between peers just before it leaves, in time to stop it by a fault. */
  tap: ((from: number, message: PeerMessage) => void) | undefined;
  private readonly world: World;
  private readonly endpoints = new Map<string, Endpoint>();
  private readonly cuts = new Set<string>();
  /** Each replica that is off the network, with the messages that wait for its return, if any do. */
  private readonly detached = new Map<number, Held[] | undefined>();
  private readonly throttles = new Map<number, { bytesPerMs: number; busyUntilMs: number }>();

  constructor(world: World) {
    this.world = world;
  }

  /** The replicas' ends of the open client connections. */
  streams(id?: number): StreamEnd[] {
    return [...this.endpoints]
      .filter(([address]) => id === undefined || address === addressOf(id))
      .flatMap(([, { streams }]) => [...streams].filter((stream) => !stream.closed));
  }

  cutOneWay(from: number, to: number): void {
    this.cuts.add(`${from}>${to}`);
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

  /** Slows all that peers send to this replica. */
  throttle(to: number, bytesPerMs: number): void {
    this.throttles.set(to, { bytesPerMs, busyUntilMs: 0 });
  }

  heal(): void {
    this.cuts.clear();
    this.throttles.clear();
  }

  /** The process has died. After a power cut nobody is told. */
  unplug(id: number, silently: boolean): void {
    for (const stream of this.streams(id)) {
      stream.mute ||= silently;
      stream.close();
    }
    this.endpoints.delete(addressOf(id));
  }

  transport(id: number, process: Process): Transport {
    return {
      start: async (listener) => {
        if (process.alive)
          this.endpoints.set(addressOf(id), { process, listener, streams: new Set() });
      },
      setMembers() {},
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
      const endpoint = this.endpoints.get(address);
      if (!endpoint) throw new PsmrError('UNREACHABLE', `${address} refused the connection`);
      const near = new StreamEnd(this.world, process, () => this.delayMs());
      const far = new StreamEnd(this.world, endpoint.process, () => this.delayMs());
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
    if (this.detached.has(from)) this.detached.get(from)?.push({ to, message: copy });
    else this.carry(from, to, copy);
  }

  private carry(from: number, to: number, copy: unknown): void {
    const { world, weather } = this;
    const { random } = world;
    if (this.detached.has(to) || this.cuts.has(`${from}>${to}`)) return;
    if (random.chance(weather.loss)) return;
    const queuedMs = this.queueingMs(to, copy);
    for (let copies = random.chance(weather.duplication) ? 2 : 1; copies > 0; copies--) {
      const delayMs = random.chance(weather.straggling) ? random.between(0, 1000) : this.delayMs();
      world.after(queuedMs + delayMs, () => {
        const endpoint = this.endpoints.get(addressOf(to));
        endpoint?.process.run(() => endpoint.listener.onPeerMessage(from, copy));
      });
    }
  }

  private queueingMs(to: number, message: unknown): number {
    const throttle = this.throttles.get(to);
    if (!throttle) return 0;
    const startMs = Math.max(throttle.busyUntilMs, this.world.nowMs);
    throttle.busyUntilMs = startMs + sizeOf(message) / throttle.bytesPerMs;
    return throttle.busyUntilMs - this.world.nowMs;
  }

  private delayMs(): number {
    return this.world.random.between(0.1, 2) * this.weather.delayMs;
  }
}
