import type { World } from '../world.js';
import { Wire } from './wire.js';

/** What one replica sends to one other. */
export class Link {
  readonly from: number;
  readonly to: number;
  readonly wire: Wire;
  /** Overrides the bandwidth that all links have. */
  bytesPerMs: number | undefined;
  cut = false;
  lastArrivalMs = 0;
  /** Up to this time it has lost, repeated or reordered something. */
  lossyUntilMs = -1;
  readonly bytesByType = new Map<string, number>();

  constructor(world: World, from: number, to: number, links: Links) {
    this.from = from;
    this.to = to;
    this.wire = new Wire(world, () =>
      Math.min(this.bytesPerMs ?? links.bytesPerMs, links.throttles.get(to) ?? Infinity),
    );
  }

  noteLoss(untilMs: number): void {
    this.lossyUntilMs = Math.max(this.lossyUntilMs, untilMs);
  }
}

/** The links between peers: one for each direction, made when it is first needed. */
export class Links {
  bytesPerMs = Infinity;
  /** Lower bandwidths towards some replicas. */
  readonly throttles = new Map<number, number>();
  private readonly world: World;
  private readonly links = new Map<number, Link>();

  constructor(world: World) {
    this.world = world;
  }

  get all(): Link[] {
    return [...this.links.values()];
  }

  between(from: number, to: number): Link {
    const key = from * 65_536 + to;
    let link = this.links.get(key);
    if (!link) {
      link = new Link(this.world, from, to, this);
      this.links.set(key, link);
    }
    return link;
  }
}
