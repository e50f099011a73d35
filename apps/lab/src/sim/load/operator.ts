import { RequestError } from '@psmr/sdk';
import type { SimCluster } from '../cluster/cluster.js';
import { addressOf } from '../network/network.js';

const MEMBERS_MAX = 5;

/** Adds and removes replicas and moves the leader, through the real client, whatever else goes on. */
export class Operator {
  private readonly cluster: SimCluster;
  private readonly loop: Promise<void>;
  private stopping = false;
  private nextId = 10;

  constructor(cluster: SimCluster) {
    this.cluster = cluster;
    this.loop = this.work();
    this.loop.catch((error) => cluster.world.fail(error));
  }

  stop(): Promise<void> {
    this.stopping = true;
    return this.loop;
  }

  /** Makes hosts for members that were added, whether or not the operator was told that they were. */
  async joinNewMembers(): Promise<void> {
    const { cluster } = this;
    const membership = cluster.leader?.replica?.status().membership;
    for (const { id } of membership?.members ?? []) {
      if (membership && !cluster.hosts.some((host) => host.id === id))
        await cluster.addHost(id, membership);
    }
  }

  private async work(): Promise<void> {
    const { cluster } = this;
    const { random } = cluster.world;
    while (!this.stopping) {
      await cluster.world.sleep(random.between(0, 600));
      const members = cluster.leader?.replica?.status().membership.members ?? [];
      if (members.length === 0) continue;
      const client = cluster.client(2000);
      const { id } = random.pick(members);
      const newId = this.nextId++;
      const grow = members.length < random.integer(2, MEMBERS_MAX);
      try {
        if (random.chance(0.2)) await client.transferLeadership(id);
        else await (grow ? client.addMember(newId, addressOf(newId)) : client.removeMember(id));
      } catch (error) {
        if (!(error instanceof RequestError)) throw error;
      }
      await client.close();
      await this.joinNewMembers();
    }
  }
}
