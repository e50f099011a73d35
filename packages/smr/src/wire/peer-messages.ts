import { type Message, parseMessage } from '@psmr/paxos';
import { bytes, count, text } from './fields.js';

/** The index of a `Fetch` that asks for nothing, and only keeps a slow transfer open. */
export const STILL_FETCHING = Number.MAX_SAFE_INTEGER;

/** Asks for one chunk of a snapshot. Index 0 opens the transfer. */
export interface Fetch {
  readonly type: 'fetch';
  readonly transfer: number;
  readonly index: number;
  /** The receiver has promised at least this, durably. */
  readonly ballot: number;
}

export interface Chunk {
  readonly type: 'chunk';
  readonly transfer: number;
  readonly index: number;
  /** Null after the last chunk. */
  readonly bytes: Uint8Array | null;
}

export interface Cancel {
  readonly type: 'cancel';
  readonly transfer: number;
}

export interface Digest {
  readonly type: 'digest';
  readonly slot: number;
  readonly digest: string;
  /** The sender's state is a copy that nothing has borne out. The first release leaves it out. */
  readonly copied: boolean;
}

/** That run of the receiver began behind this watermark. It is sent only in answer to a stamp. */
export interface Outdated {
  readonly type: 'outdated';
  readonly run: number;
  readonly ballot: number;
  readonly slot: number;
}

export type PeerMessage = Message | Fetch | Chunk | Cancel | Digest | Outdated;

const DIGEST_LENGTH_MAX = 256;

export function parsePeerMessage(input: unknown): PeerMessage {
  const fields = (input ?? {}) as Record<string, unknown>;
  const { type, transfer, index, ballot, slot } = fields;
  switch (type) {
    case 'fetch':
      return { type, transfer: count(transfer), index: count(index), ballot: count(ballot) };
    case 'chunk': {
      const content = fields.bytes === null ? null : bytes(fields.bytes);
      return { type, transfer: count(transfer), index: count(index), bytes: content };
    }
    case 'cancel':
      return { type, transfer: count(transfer) };
    case 'digest': {
      const digest = text(fields.digest, DIGEST_LENGTH_MAX);
      return { type, slot: count(slot), digest, copied: fields.copied === true };
    }
    case 'outdated':
      return { type, run: count(fields.run), ballot: count(ballot), slot: count(slot) };
    default:
      return parseMessage(input);
  }
}
