import type { Random } from '../../random.js';
import type { SimCluster } from '../cluster/cluster.js';
import { DATA, type Host } from '../cluster/host.js';
import { CALM } from '../network/network.js';
import { Churn } from './churn.js';

interface Fault {
  readonly name: string;
  readonly weight: number;
  strike(nemesis: Nemesis, host: Host): void;
}

export const faults: readonly Fault[] = [
  { name: 'kill -9', weight: 3, strike: (nemesis, host) => nemesis.crash(host, 'kill') },
  { name: 'power cut', weight: 3, strike: (nemesis, host) => nemesis.crash(host, 'powerCut') },
  {
    name: 'power cut everywhere',
    weight: 1.5,
    strike(nemesis) {
      for (const host of nemesis.cluster.hosts) nemesis.crash(host, 'powerCut');
    },
  },
  {
    name: 'power cut in mid-operation',
    weight: 3,
    strike(nemesis, host) {
      let left = nemesis.random.integer(1, 40);
      host.disk.watch(() => {
        if (--left === 0) nemesis.crash(host, 'powerCut');
      });
    },
  },
  {
    name: 'restart',
    weight: 1,
    strike(nemesis, host) {
      void host.replica?.close().then(() => nemesis.later(300, () => nemesis.revive(host)));
    },
  },
  {
    name: 'pause',
    weight: 2,
    strike(nemesis, { process }) {
      process.pause();
      nemesis.later(3000, () => process.resume());
    },
  },
  { name: 'isolate', weight: 3, strike: ({ cluster }, host) => cluster.isolate(host) },
  {
    name: 'cut some links one way',
    weight: 2,
    strike({ cluster, random }) {
      for (const from of cluster.hosts) {
        for (const to of cluster.hosts)
          if (random.chance(0.3)) cluster.network.cutOneWay(from.id, to.id);
      }
    },
  },
  { name: 'heal', weight: 5, strike: ({ cluster }) => cluster.network.heal() },
  {
    name: 'change the weather',
    weight: 2,
    strike({ cluster, random }) {
      cluster.network.weather = {
        loss: random.pick([0, 0.02, 0.2]),
        duplication: random.pick([0, 0.1]),
        delayMs: random.pick([0.5, 3, 20]),
        straggling: random.pick([0, 0.05]),
      };
    },
  },
  {
    name: 'break client connections',
    weight: 3,
    strike(nemesis) {
      for (const stream of nemesis.cluster.network.streams()) {
        stream.mute = true;
        if (nemesis.random.chance(0.8)) nemesis.later(50, () => stream.reset());
      }
    },
  },
  {
    name: 'skew the clock',
    weight: 1.5,
    strike: ({ random }, host) => host.setSkew(random.between(-3000, 3000)),
  },
  {
    name: 'slow the disk',
    weight: 1.5,
    strike: ({ random }, host) => host.disk.setSyncMsMax(random.pick([2, 30, 200])),
  },
  {
    name: 'slow the workers elsewhere',
    weight: 2,
    strike: (nemesis, host) => nemesis.slowWorkers(host),
  },
  {
    name: 'fail a sync',
    weight: 0.5,
    strike(_, host) {
      host.expectedCodes.add('DISK_FAILED');
      host.disk.failNextSync();
    },
  },
  { name: 'flip a bit', weight: 1, strike: (nemesis, host) => nemesis.damage(host) },
];

/** Brings faults at random. Each run has its own mix, since a rare mix finds what the full one hides. */
export class Nemesis {
  readonly cluster: SimCluster;
  readonly random: Random;
  private readonly faults: Fault[];
  private readonly mending = new Set<Host>();
  /** Stays set until that replica votes again: no cluster survives the loss of every copy. */
  private damaged: Host | undefined;
  private readonly mayDamage: boolean;

  constructor(cluster: SimCluster, mayDamage: boolean) {
    this.cluster = cluster;
    this.mayDamage = mayDamage;
    this.random = cluster.world.random;
    this.faults = faults.filter(({ name }) => name === 'heal' || this.random.chance(0.6));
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
      if (this.mending.has(host)) continue;
      const fault = random.weighted(this.faults);
      host.trace(`FAULT ${fault.name}`);
      fault.strike(this, host);
      for (const stopped of cluster.hosts) if (stopped.failure) this.revive(stopped);
    }
    churn?.stop();
  }

  /** Ends every fault, and keeps restarting what stops. */
  calm(): () => void {
    const { network, hosts, world, setup } = this.cluster;
    network.heal();
    network.weather = CALM;
    for (const host of hosts) {
      host.disk.watch(undefined);
      host.disk.setSyncMsMax(2);
      host.workMsMax = setup.workMsMax ?? 0;
      host.process.resume();
    }
    let cancel = (): void => {};
    const tend = (): void => {
      for (const host of hosts) this.revive(host);
      cancel = world.after(100, tend);
    };
    tend();
    return () => cancel();
  }

  crash(host: Host, how: 'kill' | 'powerCut', downMsMax = 1500): void {
    if (this.mending.has(host)) return;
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

  /** Does as an operator would with the message that the replica stopped with. */
  revive(host: Host): void {
    const code = (host.failure as { code?: string } | undefined)?.code;
    if (host.running || this.mending.has(host) || code === 'REMOVED') return;
    if (code !== 'DAMAGED') {
      host.start();
      return;
    }
    this.mending.add(host);
    host.disk.watch(undefined);
    host.repair().then(
      () => {
        this.mending.delete(host);
        host.start();
      },
      (error: { code?: string }) => {
        this.mending.delete(host);
        host.kill();
        if (!host.expectedCodes.has(error.code ?? '')) this.cluster.world.fail(error);
      },
    );
  }

  damage(host: Host): void {
    const { damaged, random } = this;
    if (!this.mayDamage || (damaged && damaged.replica?.unreadiness() !== undefined)) return;
    if (damaged && !damaged.replica) return;
    this.damaged = host;
    host.expectedCodes.add('DAMAGED');
    this.crash(host, 'kill');
    const path = random.pick(
      host.disk.files(DATA).filter((file) => /^\/data\/(log|snap)/.test(file)),
    );
    const usedBytes = host.disk.readFile(path).findLastIndex((byte) => byte !== 0) + 1;
    if (usedBytes > 0) host.disk.flipBit(path, random.integer(0, 8 * usedBytes - 1));
  }
}
