import type { Link } from '../network/links.js';
import type { PeerMessage } from '../network/messages.js';
import type { Network } from '../network/network.js';
import type { World } from '../world.js';

/** The messages of one ballot, or of one transfer of a snapshot, on one link. */
interface Exchange {
  readonly beganMs: number;
  readonly sent: Set<string>;
}

/** Fails the run if a large value crosses a link twice in an exchange during which nothing was lost. */
export function watchRepeats(world: World, network: Network, largeBytes: number): void {
  const exchanges = new Map<string, Exchange>();
  network.onCarry = (link: Link, message: PeerMessage): void => {
    const { from, to } = link;
    const { type, ballot, promised, transfer } = message;
    const name = `${from}>${to} ${type} ${transfer ?? ballot ?? promised}`;
    const exchange = exchanges.get(name) ?? { beganMs: world.nowMs, sent: new Set() };
    exchanges.set(name, exchange);
    const lossyUntilMs = Math.max(link.lossyUntilMs, network.links.between(to, from).lossyUntilMs);
    for (const [place, { length }] of payloadsOf(message)) {
      if (length < largeBytes) continue;
      if (exchange.sent.has(place) && lossyUntilMs < exchange.beganMs) {
        world.fail(`repeats: ${length} bytes were sent twice without cause (${name}, ${place})`);
      }
      exchange.sent.add(place);
    }
  };
}

function payloadsOf(message: PeerMessage): [place: string, bytes: Uint8Array][] {
  const { bytes, index, values, entries = [], firstSlot, commitIndex = 0 } = message;
  if (bytes) return [[`chunk ${index}`, bytes]];
  const first = firstSlot ?? commitIndex + 1;
  const payloads = values ?? entries.map(({ value }) => value);
  return payloads.map((value, i) => [`slot ${first + i}`, value]);
}
