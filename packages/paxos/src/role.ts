import type { Campaign } from './campaign.js';
import type { Follower } from './follower.js';
import type { Leader } from './leader.js';
import type { PreVote } from './pre-vote.js';

/**
 * What a replica is doing, with the state that lasts only as long as it does that.
 *
 *   leaderless ⇄ follower
 *        ↓          ↓          the election timer runs out
 *        preCandidate
 *             ↓                a quorum has lost its leader too
 *         candidate
 *             ↓                a quorum has promised
 *          leader ⇄ reconfiguring
 *
 * A higher ballot makes any of them leaderless, and so does a timeout while it campaigns or leads.
 * A replica that is asked to take over becomes a candidate at once.
 */
export type Role =
  | Passive
  /** It asks whether it could win an election, and has not raised its ballot. */
  | { readonly kind: 'preCandidate'; readonly preVote: PreVote }
  /** It runs phase 1. */
  | { readonly kind: 'candidate'; readonly campaign: Campaign }
  /** It runs phase 2. */
  | { readonly kind: 'leader'; readonly leader: Leader }
  /** It has chosen a new membership, and runs phase 1 among the new voters in the same ballot. */
  | { readonly kind: 'reconfiguring'; readonly leader: Leader; readonly campaign: Campaign };

/**
 * The roles that leave the leading to others. `awaited` is the leader or candidate that was heard
 * last, unless it has given up since. While a large message from it arrives, no election begins here.
 */
export type Passive =
  /** No leader has been heard in the promised ballot, or the last one has been given up on. */
  | { readonly kind: 'leaderless'; awaited: number | undefined }
  /** It takes values from the leader of the promised ballot. */
  | { readonly kind: 'follower'; awaited: number | undefined; readonly follower: Follower };

export function isPassive(role: Role): role is Passive {
  return role.kind === 'follower' || role.kind === 'leaderless';
}

export function followerOf(role: Role): Follower | undefined {
  return role.kind === 'follower' ? role.follower : undefined;
}

export function campaignOf(role: Role): Campaign | undefined {
  return role.kind === 'candidate' || role.kind === 'reconfiguring' ? role.campaign : undefined;
}

export function leaderOf(role: Role): Leader | undefined {
  return role.kind === 'leader' || role.kind === 'reconfiguring' ? role.leader : undefined;
}
