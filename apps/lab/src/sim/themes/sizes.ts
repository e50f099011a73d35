// Values as large as the limits allow, and links and readers that are too slow for them.

import { limits } from '@psmr/core';
import { storeLimits } from '@psmr/kvstore/commands';
import type { Command } from '@psmr/sdk';
import { watchRepeats } from '../checks/repeats.js';
import { SCALE } from '../limits.js';
import { get } from '../load/workload.js';
import type { Run, Theme } from './theme.js';

/** What takes the place of a mebibyte, and of a megabit a second in bytes a millisecond. */
const MiB = 2 ** 20 / SCALE;
const MBIT = 125 / SCALE;
const KEYS = ['large0', 'large1'] as const;
/** The framing of a transaction of two puts takes less than this. */
const FRAMING_BYTES = 64;
/** A replica's bound on unsent replies, and the replies that may overshoot it, in largest replies. */
const UNSENT_REPLIES_MAX = 12 + 2;

export const largeValues: Theme = {
  name: 'large values',
  chance: 0.25,
  setUp(setup, random) {
    const defaults = {
      messageBytesMax: MiB,
      unsyncedBytesMax: 8 * MiB,
      unappliedBytesMax: 16 * MiB,
      tailBytes: 4 * MiB,
    };
    const paxos = { ...setup.replica?.paxos, ...(random.chance(0.6) && defaults) };
    return {
      ...setup,
      storeBytes: 256 * MiB,
      segmentBytes: 8 * MiB,
      replica: { ...setup.replica, paxos },
    };
  },
  begin(run) {
    const { cluster, random, recorder, workload } = run;
    Object.assign(cluster.network.clients, { congestedBytes: MiB, socketBufferBytes: MiB / 4 });
    for (const key of KEYS) workload.keys.add(key);
    // Two values of the largest size do not fit in one reply.
    recorder.expectedCodes.add('TOO_LARGE');
    for (let left = random.integer(1, 2); left > 0; left--) {
      recorder.repeat(30_000, 1500, (caller) => recorder.issue(caller, largeCommand(run)));
    }
    return {};
  },
};

function largeCommand({ random, recorder }: Run): Command {
  const { valueBytesMax } = storeLimits;
  const put = (key: string, bytes: number) =>
    ({ op: 'put', key, value: recorder.freshValue(bytes) }) as const;
  const halfBytes = (limits.commandBytesMax - FRAMING_BYTES) / 2;
  return random.pick<() => Command>([
    () => put(random.pick(KEYS), valueBytesMax),
    () => put(random.pick(KEYS), random.integer(1, valueBytesMax)),
    () => ({ op: 'txn', commands: KEYS.map((key) => put(key, halfBytes)) }),
    () => get(random.pick(KEYS)),
    () => ({ op: 'txn', commands: KEYS.map(get) }),
  ])();
}

export const slowLinks: Theme = {
  name: 'slow links',
  chance: 0.7,
  needs: [largeValues],
  setUp: (setup, random) => ({
    ...setup,
    // With fewer sessions than writers, each evicts another's before its slow write can arrive.
    replica: { ...setup.replica, sessions: { ...setup.replica?.sessions, countMax: 64 } },
    peerBytesPerMs: random.pick([25, 100, 400]) * MBIT,
    clientBytesPerMs: random.pick([25, 100, Infinity]) * MBIT,
  }),
  begin({ world, cluster: { network } }) {
    watchRepeats(world, network, MiB);
    return {
      strike({ id }) {
        network.throttle(id, 10 * MBIT);
        return true;
      },
    };
  },
};

export const slowReaders: Theme = {
  name: 'a crowd of clients stops reading',
  chance: 0.3,
  needs: [largeValues],
  begin({ world, random, cluster, recorder }) {
    const hoard = async (): Promise<void> => {
      const caller = recorder.caller(30_000);
      await recorder.issue(caller, get('absent'));
      const streams = cluster.streamsOf(caller.client);
      for (const stream of streams) stream.stopReading();
      const reads = KEYS.map((key) => recorder.issue(caller, get(key)));
      await world.sleep(random.between(100, 1500));
      for (const { id } of cluster.hosts) {
        const bytes = cluster.network.streams(id).reduce((sum, end) => sum + end.unsentBytes, 0);
        if (bytes <= UNSENT_REPLIES_MAX * limits.replyBytesMax) continue;
        throw new Error(`exhaustion: replica ${id} holds ${bytes} bytes of unsent replies`);
      }
      for (const stream of streams) stream.startReading();
      await Promise.all(reads);
      await caller.client.close();
    };
    let struck = false;
    return {
      strike() {
        if (struck || !cluster.leader) return false;
        struck = true;
        for (let left = 24; left > 0; left--) recorder.spawn(hoard());
        return true;
      },
    };
  },
};
