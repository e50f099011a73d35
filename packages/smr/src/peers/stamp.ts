// What a replica says about itself in every message to a peer. It travels as one more field of the
// message, an array of whole numbers. The first release ignores that field and does not send it. A
// later level may add elements at the end.

import { InputError } from '@psmr/core';
import type { Origin } from './origin.js';
import type { Watermark } from './watermarks.js';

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
}

const ELEMENTS = 11;

export function encodeStamp(stamp: Stamp): number[] {
  const { origin, began, reached } = stamp;
  return [
    stamp.level,
    wholeNumber(stamp.wallMs),
    wholeNumber(stamp.stateBytesMax),
    origin.slot,
    origin.stateHash,
    origin.foundersHash,
    stamp.run,
    began.ballot,
    began.slot,
    reached.ballot,
    reached.slot,
  ];
}

/** The stamp of a message that came off the network, if it has one. */
export function stampOf(message: unknown): Stamp | undefined {
  const { stamp } = message as { stamp?: unknown };
  if (stamp === undefined) return undefined;
  if (!Array.isArray(stamp)) throw malformed();
  for (let i = 0; i < ELEMENTS; i++) {
    if (!Number.isSafeInteger(stamp[i]) || stamp[i] < 0) throw malformed();
  }
  return {
    level: stamp[0],
    wallMs: stamp[1],
    stateBytesMax: stamp[2],
    origin: { slot: stamp[3], stateHash: stamp[4], foundersHash: stamp[5] },
    run: stamp[6],
    began: { ballot: stamp[7], slot: stamp[8] },
    reached: { ballot: stamp[9], slot: stamp[10] },
  };
}

function wholeNumber(value: number): number {
  return Math.max(0, Math.min(Math.floor(value), Number.MAX_SAFE_INTEGER));
}

function malformed(): InputError {
  return new InputError('MALFORMED', `a stamp is an array of ${ELEMENTS} whole numbers`);
}
