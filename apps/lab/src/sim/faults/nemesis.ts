import type { Random } from '../../random.js';
import type { SimCluster } from '../cluster/cluster.js';
import { DATA, type Host } from '../cluster/host.js';
import { CALM } from '../network/network.js';
import { Churn } from './churn.js';

const SKEW_MS_MAX = 3000;

export interface Fault {
  readonly name: string;
  readonly weight: number;
  /** Returns false if it could not strike. */
  strike(nemesis: Nemesis, host: Host): unknown;
}

/** Brings faults at random. Each run has its own mix, since a rare mix finds what the full one hides. */
export class Nemesis {
  readonly cluster: SimCluster;
  readonly random: Random;
  mayLoseData: boolean;
  maySkewClocks = true;
  /** How far apart `skew` may have put two clocks. */
  skewSpreadMs = 0;
  private readonly faults: Fault[];
  /** Hosts that are down on purpose. They are neither struck nor started. */
  private readonly withheld = new Set<Host>();
  /** Stays set until that replica votes again: no cluster survives the loss of every copy. */
  private damaged: Host | undefined;

  constructor(cluster: SimCluster, faults: readonly Fault[]) {
    this.cluster = cluster;
    this.mayLoseData = cluster.hosts.length > 1;
    this.random = cluster.world.random;
    this.faults = faults.filter(({ name }) => name === 'heal' || this.random.chance(0.6));
  }

  add(fault: Fault): void {
    this.faults.push(fault);
  }

  /** With `churning`, leaders are toppled throughout, and other faults are few so that some rise. */
  async rage(durationMs: number, churning: boolean): Promise<void> {
    const { cluster, random } = this;
    const { world } = cluster;
    const churn = churning
      ? new Churn(cluster, (host) => this.crash(host, random.pick(['kill', 'powerCut']), 200))
      : undefined;
    if (random.chance(0.25)) this.slowWorkers(cluster.leader);
    const pauseMsMax = random.pick(churning ? [1500, 3000] : [200, 800, 1500]);
    for (const endMs = world.nowMs + durationMs; world.nowMs < endMs; ) {
      await world.sleep(Math.min(random.between(0, pauseMsMax), endMs - world.nowMs + 1));
      const host = (random.chance(0.5) && cluster.leader) || random.pick(cluster.hosts);
      if (this.withheld.has(host)) continue;
      const fault = random.weighted(this.faults);
      if (fault.strike(this, host) !== false) host.trace(`FAULT ${fault.name}`);
      for (const stopped of cluster.hosts) if (stopped.failure) this.revive(stopped);
    }
    churn?.stop();
  }

  /** Ends every fault, and keeps restarting what stops. */
  calm(): void {
    const { network, hosts, setup } = this.cluster;
    network.heal();
    network.weather = CALM;
    for (const host of hosts) {
      host.disk.watch(undefined);
      host.disk.setSyncMsMax(2);
      host.disk.setBytesPerMs(Infinity);
      host.workMsMax = setup.workMsMax ?? 0;
      host.process.resume();
    }
    this.cluster.monitor((host) => this.revive(host));
  }

  crash(host: Host, how: 'kill' | 'powerCut', downMsMax = 1500): void {
    if (this.withheld.has(host)) return;
    host[how]();
    this.later(downMsMax, () => this.revive(host));
  }

  /** The others fall behind in applying, so one that comes to lead starts with a backlog. */
  slowWorkers(spared: Host | undefined): void {
    const { hosts, setup } = this.cluster;
    if (!setup.workMsMax) return;
    const slowMs = this.random.pick([200, 800]);
    for (const host of hosts) host.workMsMax = host === spared ? setup.workMsMax : slowMs;
  }

  later(delayMsMax: number, action: () => void): void {
    this.cluster.world.after(delayMsMax * this.random.next() ** 2, action);
  }

  skew(host: Host): boolean {
    if (!this.maySkewClocks) return false;
    this.skewSpreadMs = 2 * SKEW_MS_MAX;
    host.setSkew(this.random.between(-SKEW_MS_MAX, SKEW_MS_MAX));
    return true;
  }

  /** Kills the replica, and leaves its host alone until `release`. */
  withhold(host: Host): void {
    this.withheld.add(host);
    host.disk.watch(undefined);
    host.kill();
  }

  release(host: Host): void {
    this.withheld.delete(host);
    this.revive(host);
  }

  /** Does as an operator would with the message that the replica stopped with. */
  revive(host: Host): void {
    if (host.running || this.withheld.has(host) || host.removed) return;
    if (host.failureCode !== 'DAMAGED') {
      host.start();
      return;
    }
    this.withhold(host);
    host.repair().then(
      (setAside) => {
        if (this.cluster.setup.diskBytes) host.disk.delete(setAside);
        this.withheld.delete(host);
        host.start();
      },
      (error: { code?: string; cause?: { code?: string } }) => {
        this.withheld.delete(host);
        host.kill();
        // A repair keeps the damaged files, so on a full disk it asks for room, and is run again.
        if (this.cluster.setup.diskBytes && error.cause?.code === 'ENOSPC') return;
        if (!host.expectedCodes.has(error.code ?? '')) this.cluster.world.fail(error);
      },
    );
  }

  /** Asks whether this replica may lose data. If it may, no other can until it has recovered. */
  claimLoss(host: Host): boolean {
    const { damaged } = this;
    const recovering = damaged && (!damaged.replica || damaged.replica.unreadiness());
    if (!this.mayLoseData || recovering) return false;
    this.damaged = host;
    return true;
  }

  damage(host: Host): boolean {
    const { random } = this;
    if (!this.claimLoss(host)) return false;
    host.expectedCodes.add('DAMAGED');
    this.crash(host, 'kill');
    const path = random.pick(
      host.disk.files(DATA).filter((file) => /^\/data\/(log|snap)/.test(file)),
    );
    const usedBytes = host.disk.readFile(path).findLastIndex((byte) => byte !== 0) + 1;
    if (usedBytes > 0) host.disk.flipBit(path, random.integer(0, 8 * usedBytes - 1));
    return true;
  }
}
