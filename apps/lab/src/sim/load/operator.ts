import type { Member } from '@psmr/core';
import { type Client, RequestError } from '@psmr/sdk';
import type { SimCluster } from '../cluster/cluster.js';
import { addressOf } from '../network/network.js';
import type { Recorder } from './recorder.js';

export const FIRST_JOINER_ID = 10;
const MEMBERS_MAX = 5;

/** Adds and removes replicas and moves the leader, through the real client, whatever else goes on. */
export class Operator {
  private readonly cluster: SimCluster;
  private readonly votersMin: number;
  /** A removal that timed out may still happen, so these no longer count as voters. */
  private readonly leaving = new Set<number>();
  private readonly joined = new Set<number>();
  private nextId = FIRST_JOINER_ID;

  /** It asks for no removal that could leave fewer than `votersMin` voters. */
  constructor(cluster: SimCluster, recorder: Recorder, votersMin: number) {
    this.cluster = cluster;
    this.votersMin = votersMin;
    recorder.repeat(2000, 600, () => this.act());
  }

  /** An addition that timed out may take effect at any later time. */
  keepJoining(): void {
    const { world } = this.cluster;
    this.joinNewMembers().catch((error) => world.fail(error));
    world.after(100, () => this.keepJoining());
  }

  /** Makes hosts for members that were added, whether or not the operator was told that they were. */
  private async joinNewMembers(): Promise<void> {
    const { cluster } = this;
    const membership = cluster.leader?.replica?.status().membership;
    for (const { id } of membership?.members ?? []) {
      if (!membership || id < FIRST_JOINER_ID || this.joined.has(id)) continue;
      this.joined.add(id);
      await cluster.addHost(id, membership);
    }
  }

  private async act(): Promise<void> {
    const members = this.cluster.leader?.replica?.status().membership.members;
    if (!members) return;
    const client = this.cluster.client(2000);
    try {
      await this.ask(client, members);
    } catch (error) {
      if (!(error instanceof RequestError)) throw error;
    }
    await client.close();
    await this.joinNewMembers();
  }

  private async ask(client: Client, members: readonly Member[]): Promise<void> {
    const { random } = this.cluster.world;
    const { id } = random.pick(members);
    if (random.chance(0.2)) return client.transferLeadership(id);
    if (members.length < random.integer(Math.max(2, this.votersMin + 1), MEMBERS_MAX)) {
      const newId = this.nextId++;
      return client.addMember(newId, addressOf(newId));
    }
    const staying = members.filter(
      (one) => one.voter && one.id !== id && !this.leaving.has(one.id),
    );
    if (staying.length < this.votersMin) return;
    this.leaving.add(id);
    return client.removeMember(id);
  }
}
