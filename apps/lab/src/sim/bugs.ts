/** A fault that is planted in built code as it loads, by replacing one piece of text. */
export interface Bug {
  readonly name: string;
  /** Under `packages/`. */
  readonly file: string;
  readonly right: string;
  readonly wrong: string;
}

export const bugs: readonly Bug[] = [
  {
    name: 'vote before the sync',
    file: 'paxos/dist/acceptor.js',
    right: 'const through = this.received;',
    wrong: 'const through = this.received; this.synced = through; onSynced?.();',
  },
  {
    name: 'reply before the sync',
    file: 'smr/dist/engine.js',
    right: 'storage.append(changes).then(this.onPersisted).catch(fail);',
    wrong: 'storage.append(changes).catch(fail); Promise.resolve().then(this.onPersisted);',
  },
  {
    name: 'ignore accepted values in phase 1',
    file: 'paxos/dist/campaign.js',
    right: 'this.highest[i] = entry;',
    wrong: ';',
  },
  {
    name: 'keep the first value in phase 1, not the highest',
    file: 'paxos/dist/campaign.js',
    right: 'entry.ballot > (this.highest[i]?.ballot ?? -1)',
    wrong: '!this.highest[i]',
  },
  {
    name: 'accept from a deposed leader',
    file: 'paxos/dist/roles.js',
    right: 'const stale = ballot < acceptor.promised;',
    wrong: 'const stale = false;',
  },
  {
    name: 'commit on a minority',
    file: 'paxos/dist/quorum.js',
    right: 'figure > highest && hasQuorum(membership, (id) => reach(id) >= figure)',
    wrong: 'figure > highest',
  },
  {
    name: "keep an old ballot's entries as if the new one had sent them",
    file: 'paxos/dist/roles.js',
    right: 'this.heed(message.ballot);',
    wrong:
      'const { received } = this.context.acceptor; this.heed(message.ballot); ' +
      'this.context.acceptor.received = received;',
  },
  {
    name: 'skip the read quorum',
    file: 'paxos/dist/leader.js',
    right: 'if (hasQuorum(acceptor.membership, answered))',
    wrong: '',
  },
  {
    name: 'read before applying what is chosen',
    file: 'smr/dist/read-gate.js',
    right: 'next.slot = commitIndex;',
    wrong: '',
  },
  {
    name: 'vote while under repair',
    file: 'paxos/dist/acceptor.js',
    right: 'this.repairing = restored.repairing;',
    wrong: 'this.repairing = false;',
  },
  {
    name: 'run a retried write again',
    file: 'smr/dist/feeder.js',
    right: 'if (sequence < session.next)',
    wrong: 'if (false)',
  },
  {
    name: 'leave results out of snapshots',
    file: 'smr/dist/sessions.js',
    right: 'out.bin(session.keptResults());',
    wrong: "out.bin('');",
  },
  {
    name: 'snapshot while commands are running',
    file: 'smr/dist/applier.js',
    right: 'yield* this.feeder.drain();\n        this.quietTasks',
    wrong: 'this.quietTasks',
  },
  {
    name: 'call a timed-out write not applied',
    file: 'sdk/dist/pipeline.js',
    right: "sent ? 'unknown' : 'not-applied'",
    wrong: "'not-applied'",
  },
];
