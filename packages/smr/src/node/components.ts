import { checkedCount, invariant, nodeRuntime, silentLogger } from '@psmr/core';
import { type Leadership, Paxos } from '@psmr/paxos';
import { Applier } from '../apply/applier.js';
import { Maintainer } from '../apply/maintainer.js';
import { ReplicatedState } from '../apply/replicated-state.js';
import { Alerts } from '../base/alerts.js';
import type { Environment } from '../base/environment.js';
import { metadataOf, refuseIfDiverged } from '../base/metadata.js';
import { Connections } from '../clients/connections.js';
import { LogClock } from '../clock/log-clock.js';
import { SteadyClock } from '../clock/steady-clock.js';
import { Leader } from '../leader/leader.js';
import { Addresses } from '../membership/addresses.js';
import { Auditor } from '../peers/auditor.js';
import { establishOrigin } from '../peers/origin.js';
import { Peers, type Self } from '../peers/peers.js';
import { OwnWatermark } from '../peers/watermarks.js';
import { Backups } from '../snapshots/backups.js';
import { loadSnapshot, SnapshotFetcher } from '../snapshots/fetcher.js';
import { SnapshotSender } from '../snapshots/sender.js';
import { SnapshotTaker } from '../snapshots/taker.js';
import { History } from '../watches/history.js';
import { WatchHub } from '../watches/hub.js';
import { membershipIn } from '../wire/batch.js';
import { LEVEL_MAX } from '../wire/level.js';
import { laterOf } from '../wire/membership.js';
import { ClusterWatcher } from './cluster-watcher.js';
import { GracefulStop } from './graceful-stop.js';
import type { ReplicaOptions, ReplicaParts } from './options.js';
import { Router, type RouterParts } from './router.js';

const HISTORY_BYTES = 32 * 1024 * 1024;

/** The pieces of one running replica. Only `Replica` and its `Loop` see them all. */
export type Components = Awaited<ReturnType<typeof assemble>>;

/** Recovers a replica's state from its storage, and gives each component the others that it uses. */
export async function assemble(
  given: ReplicaParts,
  options: ReplicaOptions,
  { supervisor, report, wake }: Pick<RouterParts, 'supervisor' | 'report' | 'wake'>,
) {
  const { id, machine, storage, transport, logger = silentLogger } = given;
  const runtime = given.runtime ?? nodeRuntime;
  const maxLevel = checkedCount('maxLevel', options.maxLevel ?? LEVEL_MAX, Number.MAX_SAFE_INTEGER);
  const random = (): number => runtime.random();
  const alerts = new Alerts(logger);
  const env: Environment = { runtime, logger, alerts, supervisor };

  const restored = storage.recover();
  const metadata = metadataOf(storage, supervisor);
  await refuseIfDiverged(metadata, restored);
  const state = new ReplicatedState(machine);
  const snapshotBytes = await loadSnapshot(storage, state);
  const { digest } = state.summarize();
  const origin = await establishOrigin(metadata, given.membership, restored, digest);
  invariant(state.slot === restored.snapshotSlot, 'the log follows on from the snapshot');
  const membership = laterOf(given.membership, state.membership);
  const paxos = new Paxos({ ...options.paxos, id, membership, restored, random, membershipIn });

  const historyBytes = options.watchHistoryBytes ?? HISTORY_BYTES;
  const history = new History(
    checkedCount('watchHistoryBytes', historyBytes, Number.MAX_SAFE_INTEGER, 0),
    state.slot,
  );
  const applier: Applier = new Applier(state, {
    nextChosen: () => (maintainer?.holdsLog ? undefined : paxos.nextChosen()),
    takeProposals: (chosen) => router.leader?.proposer.takeProposals(chosen),
    onBatch(sizeBytes, commands) {
      taker.onBatch(sizeBytes, commands);
      maintainer?.onBatch();
    },
    onCheckpoint: () => auditor.audit(),
    onRestored: () => history.restart(state.slot),
    wake,
  });
  const maintainer = machine.maintenance && new Maintainer(machine.maintenance, applier, runtime);
  const taker = new SnapshotTaker({ paxos, state, applier, storage, env }, options.snapshotEvery);
  taker.onLoaded(snapshotBytes);
  const { disk } = taker;

  const ownClock = new SteadyClock(runtime, alerts);
  const self: Self = {
    id,
    origin,
    watermark: new OwnWatermark(restored, random),
    level: () => Math.max(Math.min(maxLevel, LEVEL_MAX), state.level),
    wallMs: () => ownClock.wallMs(),
    stateBytesMax: () => disk.stateBytesMax,
    watched: () => watches.watched,
  };
  const peers = new Peers({ self, paxos, transport, runtime, metadata, alerts });
  const addresses = new Addresses(paxos, metadata);
  const auditor = new Auditor({ paxos, state, peers, metadata, alerts });
  const clock = new LogClock({ paxos, state, peers, ownClock, runtime, alerts });

  const fetcher = new SnapshotFetcher({ paxos, applier, storage, taker, peers, auditor, env });
  const sender = new SnapshotSender({ paxos, peers, storage, taker, env });
  const backups = new Backups({ storage, taker, runtime, supervisor });

  const connections = new Connections(addresses, logger);
  const whenConfirmed = (action: () => void): void =>
    router.reconcileLeader()?.whenConfirmed(action);
  const watches = new WatchHub({ paxos, applier, history, connections, whenConfirmed });
  const { sessions } = options;
  const forLeader = { paxos, applier, peers, addresses, clock, disk, runtime, sessions, wake };
  const lead = (leadership: Leadership): Leader => new Leader(forLeader, leadership);
  const router: Router = new Router({
    paxos,
    connections,
    watches,
    backups,
    supervisor,
    lead,
    report,
    wake,
  });
  const watcher = new ClusterWatcher({ paxos, state, addresses, peers, logger });
  const gracefulStop = new GracefulStop(paxos, supervisor);
  // biome-ignore format: one line for each group above
  return {
    runtime, supervisor, alerts, storage, paxos, state,
    applier, maintainer, taker, disk,
    peers, addresses, auditor, clock,
    fetcher, sender, backups,
    connections, history, watches, router, watcher, gracefulStop,
  };
}
