// What a replica says about itself in every message to a peer. It travels as one more field of the
// message, an array of whole numbers. The first release ignores that field and does not send it. A
// later level may add elements at the end.

import { InputError } from '@psmr/core';
import { count } from './fields.js';

/** What a cluster began with. A hash of 0 means that the replica does not know that part. */
export interface Origin {
  /** The slot of the backup that the cluster was restored from, or 0. */
  readonly slot: number;
  readonly stateHash: number;
  readonly foundersHash: number;
}

/** How far a directory has durably got. It never falls, comparing the ballots first. */
export interface Watermark {
  /** The ballot that it has promised. */
  readonly ballot: number;
  /** The last slot that it has accepted in that ballot, or that its snapshot covers. */
  readonly slot: number;
}

export interface Stamp {
  /** The highest level that the sender offers. */
  readonly level: number;
  readonly wallMs: number;
  /** The largest state that the sender's disk has room for. */
  readonly stateBytesMax: number;
  readonly origin: Origin;
  /** Random, and new each time that the sender starts or finishes a repair. It is 0 during one. */
  readonly run: number;
  /** How far the sender's directory had got when that run began. */
  readonly began: Watermark;
  /** How far it has got now. */
  readonly reached: Watermark;
  /** It serves watches, and so wants to hear at once what is chosen. */
  readonly watched: boolean;
}

const ELEMENTS = 11;

export function encodeStamp(stamp: Stamp): number[] {
  const { level, wallMs, stateBytesMax, origin, run, began, reached, watched } = stamp;
  // biome-ignore format: one line for each subject
  return [
    level, wholeNumber(wallMs), wholeNumber(stateBytesMax),
    origin.slot, origin.stateHash, origin.foundersHash,
    run, began.ballot, began.slot, reached.ballot, reached.slot,
    Number(watched),
  ];
}

/** The stamp of a message that came off the network, if it has one. */
export function stampOf(message: unknown): Stamp | undefined {
  const { stamp } = message as { stamp?: unknown };
  if (stamp === undefined) return undefined;
  if (!Array.isArray(stamp)) throw new InputError('MALFORMED', 'a stamp is an array');
  for (let i = 0; i < ELEMENTS; i++) count(stamp[i]);
  return {
    level: stamp[0],
    wallMs: stamp[1],
    stateBytesMax: stamp[2],
    origin: { slot: stamp[3], stateHash: stamp[4], foundersHash: stamp[5] },
    run: stamp[6],
    began: { ballot: stamp[7], slot: stamp[8] },
    reached: { ballot: stamp[9], slot: stamp[10] },
    watched: stamp[11] === 1,
  };
}

function wholeNumber(value: number): number {
  return Math.max(0, Math.min(Math.floor(value), Number.MAX_SAFE_INTEGER));
}
