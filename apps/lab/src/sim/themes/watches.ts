import type { Client } from '@psmr/sdk';
import { checkStreams, stateAfter } from '../checks/streams.js';
import { Contenders } from '../load/contenders.js';
import { prefixTarget, Watchers } from '../load/watchers.js';
import { ranges } from './ranges.js';
import type { Run, Theme } from './theme.js';
import { upgrade } from './upgrade.js';

const mayHaveExpired = (key: string): boolean => /^(ttl|psmr\/locks\/)/.test(key);

/** Some watch every key, and so see what all the other themes do. */
export const watches: Theme = {
  name: 'watch keys',
  chance: 0.25,
  excludes: [upgrade],
  setUp: (setup, random) => ({
    ...setup,
    replica: { ...setup.replica, watchHistoryBytes: random.pick([2000, 100_000, 1_000_000]) },
  }),
  begin(run) {
    const { cluster, recorder, themes } = run;
    recorder.expectedCodes.add('LEVEL_TOO_LOW');
    const prefixes = ['', 'ttl', ...(themes.has(ranges) ? ['r/'] : [])];
    const watchers = new Watchers(recorder, prefixes.map(prefixTarget), false);
    return {
      async finish() {
        await watchers.finish();
        checkStreams(watchers.streams, cluster.ledger.events, mayHaveExpired);
        await checkEventsAreComplete(run, cluster.client(30_000));
      },
    };
  },
};

export const locks: Theme = {
  name: 'contend for a lock, and step the clocks',
  chance: 0.15,
  excludes: [upgrade],
  begin({ cluster, nemesis, recorder }) {
    recorder.expectedCodes.add('LEVEL_TOO_LOW');
    const contenders = new Contenders(recorder);
    return {
      // Log time then leaps, whoever leads.
      strike: () => cluster.hosts.every((host) => nemesis.skew(host)),
      finish: () => contenders.finish(),
    };
  },
};

/** The ledger's events come from the store, so this shows that the store has left out no change. */
async function checkEventsAreComplete({ cluster }: Run, client: Client): Promise<void> {
  const stored = new Map<string, string>();
  for await (const { key, value } of client.range({})) {
    stored.set(key.toString('latin1'), value.toString('latin1'));
  }
  await client.close();
  const ordered = [...cluster.ledger.events].sort(([a], [b]) => Number(a - b));
  const published = stateAfter(ordered.map(([, changes]) => ({ changes })));
  const wrong = [...stored.keys(), ...published.keys()].find(
    (key) => !mayHaveExpired(key) && stored.get(key) !== published.get(key),
  );
  if (wrong !== undefined)
    throw new Error(`watches: the events do not lead to the stored value of ${wrong}`);
}
