import { InputError } from '@psmr/core';
import { type Message, parseMessage } from '@psmr/paxos';
import { bytes, count } from './calls.js';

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

export type SendToPeer = (to: number, message: PeerMessage) => void;

const DIGEST_LENGTH_MAX = 256;

export function parsePeerMessage(input: unknown): PeerMessage {
  const fields = (input ?? {}) as Record<string, unknown>;
  const { type } = fields;
  switch (type) {
    case 'fetch':
      return {
        type,
        transfer: count(fields.transfer),
        index: count(fields.index),
        ballot: count(fields.ballot),
      };
    case 'chunk':
      return {
        type,
        transfer: count(fields.transfer),
        index: count(fields.index),
        bytes: fields.bytes === null ? null : bytes(fields.bytes),
      };
    case 'cancel':
      return { type, transfer: count(fields.transfer) };
    case 'digest':
      if (typeof fields.digest !== 'string' || fields.digest.length > DIGEST_LENGTH_MAX) {
        throw new InputError('MALFORMED', 'a digest is a short string');
      }
      return {
        type,
        slot: count(fields.slot),
        digest: fields.digest,
        copied: fields.copied === true,
      };
    case 'outdated':
      return {
        type,
        run: count(fields.run),
        ballot: count(fields.ballot),
        slot: count(fields.slot),
      };
    default:
      return parseMessage(input);
  }
}
