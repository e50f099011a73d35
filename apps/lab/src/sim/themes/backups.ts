import { RequestError } from '@psmr/sdk';
import { type SavedBackup, saveBackup } from '../cluster/backup.js';
import { foundingMembership, SimCluster } from '../cluster/cluster.js';
import { type Call, Recorder } from '../load/recorder.js';
import { COUNTERS, get, REGISTERS } from '../load/workload.js';
import type { Run, Theme } from './theme.js';

type Span = Pick<Call, 'start' | 'startMs' | 'end' | 'endMs'>;

/**
 * A backup counts as one read of all keys, between the request and its last chunk. So the check for
 * linearizability shows that it holds every write that was acknowledged before it began.
 */
export const backups: Theme = {
  name: 'back up, and restore later',
  chance: 0.12,
  begin(run) {
    const { world, random, cluster, recorder } = run;
    const taken: [SavedBackup, Span][] = [];
    const backUp = async (): Promise<void> => {
      const client = cluster.client();
      const began = { start: recorder.tick(), startMs: world.nowMs };
      try {
        const backup = await saveBackup(client);
        taken.push([backup, { ...began, end: recorder.tick(), endMs: world.nowMs }]);
        cluster.ledger.noteDigest(0, backup.slot, backup.digest);
      } catch (error) {
        const interrupted = error instanceof RequestError && error.code === 'BACKUP';
        if (!interrupted && !recorder.isExpected(error)) throw error;
      }
      await client.close();
    };
    return {
      strike() {
        recorder.spawn(backUp());
        return true;
      },
      async finish() {
        if (taken.length > 0) await checkRestore(run, ...random.pick(taken));
      },
    };
  },
};

async function checkRestore(run: Run, backup: SavedBackup, span: Span): Promise<void> {
  const restored = new SimCluster(run.world, { storeBytes: run.cluster.setup.storeBytes });
  const membership = foundingMembership(2);
  // Without its peer, the first replica cannot log anything that would change the digest.
  const first = await restored.addHost(1, membership, backup);
  const { digest } = await restored.until('the restored replica is up', () =>
    restored.report(first),
  );
  if (digest !== backup.digest) {
    throw new Error(`backup: the digest was ${backup.digest}, and is ${digest} after a restore`);
  }
  await restored.addHost(2, membership, backup);
  const commands = [...REGISTERS, ...COUNTERS].map(get);
  const [read] = await new Recorder(restored).visit([{ op: 'txn', commands }]);
  if (read?.outcome !== 'ok') throw new Error('progress: the restored cluster serves nothing');
  run.recorder.calls.push({ ...read, ...span, client: -1 });
  for (const host of restored.hosts) host.kill();
}
