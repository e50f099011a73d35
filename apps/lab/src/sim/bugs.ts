import type { Plan } from './plan.js';

/** A fault that is planted in built code as it loads, by replacing one piece of text. */
export interface Bug {
  readonly name: string;
  /** Under `packages/`. */
  readonly file: string;
  readonly right: string;
  readonly wrong: string;
  /** Picks the runs that can show it, to save time. */
  readonly needs?: (plan: Plan) => boolean;
  /** It only stops progress. Any other bug must be seen to break something else. */
  readonly stalls?: boolean;
}

/** The plan has a theme for each of these parts of a name. */
function has(...parts: string[]): (plan: Plan) => boolean {
  return ({ themes }) => parts.every((part) => [...themes].some(({ name }) => name.includes(part)));
}

/** Runs without a theme are the cheapest, and spend all their faults on the protocol. */
function plain(wanted: (plan: Plan) => boolean): (plan: Plan) => boolean {
  return (plan) => plan.themes.size === 0 && wanted(plan);
}

const churning = plain((plan) => plan.churning);
const slowSyncs = plain(
  ({ size, churning, setup }) => size <= 3 && !churning && setup.syncMsMax === 10,
);
const manySnapshots = plain(
  ({ churning, setup }) => !churning && setup.replica?.snapshotEvery === 10,
);

export const bugs: readonly Bug[] = [
  {
    name: 'vote before the sync',
    file: 'paxos/dist/acceptor.js',
    right: 'const through = this.received;',
    wrong: 'const through = this.received; this.synced = through; onSynced?.();',
    needs: slowSyncs,
  },
  {
    name: 'reply before the sync',
    file: 'smr/dist/node/loop.js',
    right: '.then(() => this.onPersisted(changes))',
    wrong: '.catch(fail); Promise.resolve().then(() => this.onPersisted(changes))',
    needs: slowSyncs,
  },
  {
    name: 'ignore accepted values in phase 1',
    file: 'paxos/dist/campaign.js',
    right: 'this.highest[i] = entry;',
    wrong: ';',
    needs: churning,
  },
  {
    name: 'keep the first value in phase 1, not the highest',
    file: 'paxos/dist/campaign.js',
    right: 'entry.ballot > (this.highest[i]?.ballot ?? -1)',
    wrong: '!this.highest[i]',
    needs: churning,
  },
  {
    name: 'accept from a deposed leader',
    file: 'paxos/dist/roles.js',
    right: 'const stale = ballot < acceptor.promised;',
    wrong: 'const stale = false;',
    needs: churning,
  },
  {
    name: 'commit on a minority',
    file: 'paxos/dist/quorum.js',
    right: 'slot > highest && hasQuorum(membership, (id) => slotOf(id) >= slot)',
    wrong: 'slot > highest',
    needs: churning,
  },
  {
    name: "keep an old ballot's entries as if the new one had sent them",
    file: 'paxos/dist/roles.js',
    right: 'if (message.campaigning)',
    wrong:
      'const { received } = this.acceptor; this.raisePromise(message.ballot); ' +
      'this.acceptor.received = received; if (message.campaigning)',
    needs: churning,
  },
  {
    name: 'skip the read quorum',
    file: 'paxos/dist/leader.js',
    right: 'hasQuorum(membership, (id) => this.answered(id, this.round))',
    wrong: 'true',
    needs: churning,
  },
  {
    name: 'read before applying what is chosen',
    file: 'smr/dist/leader/read-index.js',
    right: 'read.slot = commitIndex;',
    wrong: '',
    needs: plain(({ churning, setup }) => churning && setup.workMsMax === 30),
  },
  {
    name: 'vote while under repair',
    file: 'paxos/dist/acceptor.js',
    right: 'this.repairing = restored.repairing;',
    wrong: 'this.repairing = false;',
    needs: (plan) => plan.churning && plan.size === 3 && has('repair a replica')(plan),
  },
  {
    name: 'run a retried write again',
    file: 'smr/dist/apply/deduplicate.js',
    right: 'if (firstSequence === session.next)',
    wrong: 'session.next = firstSequence; if (true)',
    needs: manySnapshots,
  },
  {
    name: 'leave results out of snapshots',
    file: 'smr/dist/sessions/sessions.js',
    right: 'out.bin(replies.encoded());',
    wrong: "out.bin('');",
    needs: manySnapshots,
  },
  {
    name: 'snapshot while commands are running',
    file: 'smr/dist/apply/applier.js',
    right: 'yield* this.submitter.drain();\n        this.quietTasks',
    wrong: 'this.quietTasks',
    needs: manySnapshots,
  },
  {
    name: 'call a timed-out write not applied',
    file: 'sdk/dist/requests/pipeline.js',
    right: "sent ? 'unknown' : 'not-applied'",
    wrong: "'not-applied'",
    needs: churning,
  },
  {
    name: 'take a large message for silence',
    file: 'smr/dist/node/loop.js',
    right: 'this.parts.paxos.receiving(from);',
    wrong: '',
    needs: has('slow links'),
  },
  {
    name: 'listen to a replica of another origin',
    file: 'smr/dist/peers/peers.js',
    right: 'if (mismatch)',
    wrong: 'if (false)',
    needs: has('another origin'),
  },
  {
    name: 'trust an older copy of a directory',
    file: 'smr/dist/peers/peers.js',
    right: 'paxos.distrustVotes(ballot);',
    wrong: '',
    needs: has('older copy'),
  },
  {
    name: "take log time from the leader's clock alone",
    file: 'smr/dist/clock/log-clock.js',
    right: 'Math.abs(ownMs - reachedMs) <= TOLERANCE_MS',
    wrong: 'true',
    needs: has("minority's clock"),
  },
  {
    name: 'raise the level before all have it',
    file: 'smr/dist/leader/reconfigurer.js',
    right: ' && this.membersBelow(level).length === 0',
    wrong: '',
    needs: has('upgrade'),
  },
  {
    name: 'send a call again after reporting that it failed',
    file: 'sdk/dist/requests/pipeline.js',
    right: 'if (write.settled)',
    wrong: 'if (false)',
    needs: (plan) => plan.setup.workMsMax === 30 && has('procedures')(plan),
  },
  {
    name: 'serve a value without checking it',
    file: 'kvstore/dist/store.js',
    right: 'if (!verifyValue)',
    wrong: 'if (true)',
    needs: has('in memory'),
  },
  {
    name: 'never check memory in the background',
    file: 'smr/dist/apply/maintainer.js',
    right: 'this.maintenance.scrub();',
    wrong: '',
    needs: has('in memory'),
    stalls: true,
  },
  {
    name: 'admit calls without setting room aside',
    file: 'kvstore/dist/admission/admission.js',
    right: 'return this.nearLimit || this.shards.tight;',
    wrong: 'return false;',
    needs: has('procedures', 'fill the store'),
  },
  {
    name: 'keep any amount of unsent replies',
    file: 'smr/dist/clients/reply-account.js',
    right: 'import { limits } from',
    wrong: 'const limits = { replyBytesMax: 2 ** 30 }; import {} from',
    needs: has('stops reading'),
  },
  {
    name: 'set log time back and leave the deadlines',
    file: 'smr/dist/leader/reconfigurer.js',
    right: 'upkeep.rewind(byMs)',
    wrong: 'upkeep.command',
    needs: has('reset log time'),
  },
  {
    name: 'back up an earlier snapshot',
    file: 'smr/dist/snapshots/backups.js',
    right: 'await this.parts.taker.takeFresh();',
    wrong: '(this.summary ??= await this.parts.taker.takeFresh());',
    needs: has('back up'),
  },
  {
    name: 'ignore new addresses',
    file: 'smr/dist/membership/addresses.js',
    right: "metadata.get('addresses')",
    wrong: 'undefined',
    needs: has('new address'),
    stalls: true,
  },
  {
    name: 'run a range without claiming its prefix',
    file: 'kvstore/dist/machine/ranges.js',
    right: 'access.addPrefix(prefix, prefix.at, prefix.end, write);',
    wrong: 'access.readOnly &&= !write;',
    needs: (plan) => plan.setup.workMsMax === 30 && has('ranges')(plan),
  },
  {
    name: 'leave restored keys out of ranges',
    file: 'kvstore/dist/snapshot/restore.js',
    right: 'while (loader.step())',
    wrong: 'while (false)',
    needs: (plan) => plan.setup.replica?.snapshotEvery === 10 && has('ranges')(plan),
  },
  {
    name: 'run a call without claiming its prefixes',
    file: 'kvstore/dist/procedures/commands.js',
    right: 'access.addPrefix(input, start, end, write);',
    wrong: 'access.readOnly &&= !write;',
    needs: (plan) => plan.setup.workMsMax === 30 && has('fuel')(plan),
  },
  {
    name: 'give events in the order in which workers finish',
    file: 'executor/dist/event-order.js',
    right: 'events.sort((a, b) => a.offset - b.offset)',
    wrong: 'events',
    needs: (plan) => plan.setup.workMsMax === 30 && has('watch')(plan),
  },
  {
    name: "report a watch's progress past a command that still runs",
    file: 'smr/dist/watches/hub.js',
    right: 'Math.min(applier.state.slot, firstOpenSlot - 1)',
    wrong: 'applier.state.slot',
    needs: (plan) => plan.setup.workMsMax === 30 && has('watch')(plan),
  },
  {
    name: 'go on watching across an installed snapshot',
    file: 'smr/dist/apply/applier.js',
    right: 'this.host.onRestored?.();',
    wrong: '',
    needs: (plan) => plan.setup.replica?.snapshotEvery === 10 && has('watch')(plan),
  },
  {
    name: 'start a watch that is too far behind with the oldest event',
    file: 'smr/dist/watches/hub.js',
    right: 'const outrun = isAfter(history.floor, after);',
    wrong: 'const outrun = false;',
    needs: (plan) => plan.setup.replica?.watchHistoryBytes === 2000,
  },
  {
    name: 'resume a watch from where it began',
    file: 'sdk/dist/watches/subscription.js',
    right: 'this.after = revision;',
    wrong: 'this.after ??= revision; if (this.listener.state) this.after = revision;',
    needs: has('watch'),
  },
  {
    name: 'publish no removal',
    file: 'kvstore/dist/store.js',
    right: 'this.events?.publishFrom(key, undefined);',
    wrong: '',
    needs: has('watch'),
  },
  {
    name: 'grant a lock when the waiter ahead leaves',
    file: 'sdk/dist/locks/locks.js',
    right: 'previous: entries[0]?.key ?? next',
    wrong: 'previous: undefined',
    needs: has('contend'),
  },
  {
    name: 'let a leap of log time end a lock',
    file: 'smr/dist/leader/leader.js',
    right: 'leapMs > 0 && level > 1',
    wrong: 'false',
    needs: has('contend'),
  },
];
