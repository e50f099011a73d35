import type { Random } from '../../random.js';
import type { SimCluster } from '../cluster/cluster.js';
import type { Host } from '../cluster/host.js';
import type { PeerMessage } from '../network/messages.js';

/** A leader that nobody replaces comes back after this long. */
const EXILE_MS_MAX = 2000;

/** What a leader is in the act of telling a follower. */
type Moment = 'proposal' | 'commit';

interface Reign {
  readonly ballot: number;
  readonly endsAt: Moment;
  /** How many more such moments pass first. */
  left: number;
  commitIndex: number;
}

/**
 * Topples one leader after another, each in the middle of a broadcast. A timer almost never hits the
 * instant at which a slot is open, or chosen with only the leader knowing, let alone twice in a row.
 */
export class Churn {
  private readonly cluster: SimCluster;
  private readonly random: Random;
  private readonly crash: (host: Host) => void;
  private reign: Reign | undefined;
  private toppledBallot = 0;
  /** Oldest first. They stay a minority, so that the rest can elect. */
  private readonly exiles: Host[] = [];

  /** `crash` stops a host and starts it again soon. */
  constructor(cluster: SimCluster, crash: (host: Host) => void) {
    this.cluster = cluster;
    this.random = cluster.world.random;
    this.crash = crash;
    cluster.network.tap = (from, message) => this.overhear(from, message);
  }

  stop(): void {
    this.cluster.network.tap = undefined;
    for (const host of [...this.exiles]) this.recall(host);
  }

  private overhear(from: number, message: PeerMessage): void {
    const { cluster, random } = this;
    const { type, ballot = 0, commitIndex = 0, values = [] } = message;
    // What an old leader sent reaches an acceptor just as it has turned to a new one.
    if ((type === 'promise' || type === 'accepted') && random.chance(0.5)) {
      const turned = this.exiles.length > 0 && ballot > this.toppledBallot;
      if (turned) cluster.network.release(from);
    }
    if (type !== 'accept') return;
    if (ballot > (this.reign?.ballot ?? 0)) {
      const endsAt = random.pick<Moment>(['proposal', 'commit']);
      const left = random.pick(endsAt === 'commit' ? [0, 0, 0, 3] : [0, 2, 4, 5, 9]);
      this.reign = { ballot, endsAt, left, commitIndex };
    }
    const { reign } = this;
    if (reign?.ballot !== ballot) return;
    const now = reign.endsAt === 'commit' ? commitIndex > reign.commitIndex : values.length > 0;
    reign.commitIndex = commitIndex;
    if (now && reign.left-- === 0) this.topple(from, reign);
  }

  private topple(id: number, reign: Reign): void {
    const { cluster, random, exiles } = this;
    const host = cluster.hosts.find((candidate) => candidate.id === id);
    if (!host || exiles.includes(host)) return;
    const members = host.replica?.status().membership.members.length ?? 0;
    if (exiles[0] && 2 * (exiles.length + 1) >= members) this.recall(exiles[0]);
    const holding = random.chance(0.6);
    host.trace(`FAULT topple the leader, and ${holding ? 'hold' : 'drop'} what it sends`);
    exiles.push(host);
    this.toppledBallot = reign.ballot;
    cluster.network.detach(id, holding);
    // The host is in the middle of a turn, which a crash must not outlive.
    if (random.chance(0.3)) cluster.world.after(random.between(0, 20), () => this.crash(host));
    cluster.world.after(EXILE_MS_MAX, () => this.reign === reign && this.recall(host));
  }

  private recall(host: Host): void {
    const at = this.exiles.indexOf(host);
    if (at < 0) return;
    this.exiles.splice(at, 1);
    host.trace('is back on the network');
    this.cluster.network.attach(host.id);
  }
}
