// A frame is a 4-byte big-endian length of the rest, a version byte, and one MessagePack value.

import { limits } from '@psmr/core';

export const LENGTH_BYTES = 4;
export const FRAME_VERSION = 1;
export const DEPTH_MAX = 32;

export interface FrameLimits {
  readonly bytesMax: number;
  /** A value of one byte can decode to an object of a hundred, so bytes alone are no bound. */
  readonly valuesMax: number;
}

export const HANDSHAKE_FRAMES: FrameLimits = { bytesMax: 4096, valuesMax: 256 };
export const CLIENT_FRAMES: FrameLimits = {
  bytesMax: limits.clientFrameBytesMax,
  valuesMax: 2 ** 16,
};
export const PEER_FRAMES: FrameLimits = { bytesMax: limits.peerFrameBytesMax, valuesMax: 2 ** 21 };
