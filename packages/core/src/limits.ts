const MiB = 1024 * 1024;

/** The bounds that more than one package must agree on. */
export const limits = {
  membersMax: 15,
  replicaIdMax: 65_535,
  commandBytesMax: 8 * MiB,
  replyBytesMax: 8 * MiB,
  /** All that one command tells watchers. */
  eventBytesMax: 16 * MiB,
  keysPerCommandMax: 4096,
  commandsPerMessageMax: 4096,
  snapshotChunkBytesMax: 16 * MiB,
  /** Holds the largest command or reply, with room for smaller ones that share its frame. */
  clientFrameBytesMax: 10 * MiB,
  /** Holds a promise, which reports a whole pipeline of the largest batches. */
  peerFrameBytesMax: 96 * MiB,
} as const;
