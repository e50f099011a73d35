import { limits } from '@psmr/core';
import type { Failure } from '../errors.js';
import type { Settings } from '../options.js';
import type { Subscription } from './subscription.js';
import { type LinkEnd, type LinkListener, WatchLink } from './watch-link.js';

const PATIENCE_MS_MIN = 1000;
const PATIENCE_MS_MAX = 16_000;
const PAUSE_MS_MAX = 250;
/** After one replica's refusal, others that cannot be reached are tried for this long. */
const REFUSAL_MS = 3000;
/** These say nothing of the next try. */
const PASSING_CODES: ReadonlySet<string> = new Set(['UNREACHABLE', 'TOO_MANY_CLIENTS', 'BEHIND']);

/** What the client's commands have found out. */
export interface LeaderView {
  readonly address: string | undefined;
  readonly addresses: readonly string[];
}

/** Finds a replica for each of a client's subscriptions, and another whenever that one fails it. */
export class Subscriptions {
  private readonly settings: Settings;
  private readonly leader: LeaderView;
  private readonly links = new Map<string, WatchLink>();
  private members: readonly string[] = [];
  /** The replica that named the present ones may have been out of date. */
  private formerMembers: readonly string[] = [];
  /** Where new subscriptions go. */
  private current: string | undefined;
  /** How many links have ended since one last served, and how many of them may only have been slow. */
  private failures = 0;
  private lateFailures = 0;

  constructor(settings: Settings, leader: LeaderView) {
    this.settings = settings;
    this.leader = leader;
  }

  add(subscription: Subscription): void {
    const { runtime, timeoutMs, seeds } = this.settings;
    if (!subscription.everServed) subscription.giveUpMs = runtime.monotonicMs() + timeoutMs;
    // The leader is the first to have each event.
    this.current ??= this.leader.address ?? seeds[0]!;
    this.linkTo(this.current).add(subscription);
  }

  close(): void {
    for (const link of this.links.values()) link.close();
    this.links.clear();
  }

  private readonly listener: LinkListener = {
    onMembers: (addresses) => {
      if (!Array.isArray(addresses)) return;
      const members = addresses
        .filter((address) => typeof address === 'string')
        .slice(0, limits.membersMax);
      if (`${members}` !== `${this.members}`)
        [this.members, this.formerMembers] = [members, this.members];
    },
    onServing: () => {
      this.failures = this.lateFailures = 0;
    },
    onRefused: (link, subscriptions, failure) => {
      const { addresses } = this;
      for (const subscription of subscriptions) {
        if (failure.code === 'FUTURE_REVISION') fail(subscription, failure);
        else
          this.move(subscription, link, { failure }, addresses, !PASSING_CODES.has(failure.code));
      }
    },
    onDown: (link, subscriptions, end) => {
      const { addresses } = this;
      this.links.delete(link.address);
      if (this.current === link.address)
        this.current = subscriptions.length > 0 ? after(link, end, addresses)[0] : undefined;
      if (subscriptions.length === 0) return;
      this.failures++;
      if (end.late) this.lateFailures++;
      for (const subscription of subscriptions) {
        // A watch that has worked outlasts a replica that is restarted with the wrong settings.
        const refused = !subscription.everServed && !PASSING_CODES.has(end.failure.code);
        this.move(subscription, link, end, addresses, refused);
      }
    },
  };

  private get addresses(): string[] {
    return [...new Set([...this.leader.addresses, ...this.members, ...this.formerMembers])];
  }

  private move(
    subscription: Subscription,
    link: WatchLink,
    end: LinkEnd,
    addresses: readonly string[],
    refused: boolean,
  ): void {
    const nowMs = this.settings.runtime.monotonicMs();
    if (refused) {
      subscription.refusals ??= { addresses: new Set(), failure: end.failure };
      subscription.refusals.addresses.add(link.address).add(link.memberAddress);
      subscription.giveUpMs = Math.min(subscription.giveUpMs, nowMs + REFUSAL_MS);
    }
    const { refusals } = subscription;
    const isOpenTo = (address: string): boolean => !refusals?.addresses.has(address);
    const next = after(link, end, addresses).find(isOpenTo);
    const hopeless = this.members.length > 0 && !this.members.some(isOpenTo);
    if (next && !hopeless && nowMs < subscription.giveUpMs) this.linkTo(next).add(subscription);
    else fail(subscription, refusals?.failure ?? end.failure);
  }

  private linkTo(address: string): WatchLink {
    const known = this.links.get(address);
    if (known) return known;
    const { length } = this.addresses;
    const pauseMs = Math.min(10 * 2 ** Math.floor(this.failures / length) - 10, PAUSE_MS_MAX);
    const pace = {
      delayMs: pauseMs * (0.5 + this.settings.runtime.random() / 2),
      patienceMs: Math.min(
        PATIENCE_MS_MIN * 2 ** Math.floor(this.lateFailures / length),
        PATIENCE_MS_MAX,
      ),
    };
    const link = new WatchLink(this.settings, address, pace, this.listener);
    this.links.set(address, link);
    return link;
  }
}

/** The addresses to try after this link, which comes last itself. */
function after(
  { address }: WatchLink,
  { leader }: LinkEnd,
  addresses: readonly string[],
): string[] {
  const next = addresses.indexOf(address) + 1;
  const inTurn = [...addresses.slice(next), ...addresses.slice(0, next)];
  return leader && leader !== address ? [leader, ...inTurn] : inTurn;
}

function fail(subscription: Subscription, failure: Failure): void {
  subscription.link = undefined;
  subscription.listener.onFailure(failure);
}
