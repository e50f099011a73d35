import { access } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { addressList, integer, UsageError } from '@psmr/cli';
import { limits, type Member, PsmrError, parseAddress } from '@psmr/core';
import type { Identity } from '@psmr/storage';
import { type Command, InvalidArgumentError } from 'commander';

export interface Founding {
  readonly data: string;
  readonly id: number;
  readonly peers: Member[];
  readonly clusterName: string;
}

export const replicaId = integer(1, limits.replicaIdMax);

/** The options that say what a new cluster is. */
export function addFounding(command: Command): Command {
  return command
    .requiredOption('--data <dir>', 'the data directory to make')
    .requiredOption('--id <n>', "this replica's id", replicaId)
    .requiredOption('--peers <list>', 'every replica, as 1=HOST:PORT,2=HOST:PORT,…', peerList)
    .requiredOption('--cluster-name <name>', 'the same on every replica', clusterName);
}

export function identityOf({ id, peers, clusterName }: Founding): Identity {
  if (!peers.some((peer) => peer.id === id)) {
    throw new UsageError(`--peers must list every replica, this one too; add ${id}=HOST:PORT`);
  }
  return { id, clusterName, membership: { version: 0, members: peers, removed: [] } };
}

/** A path inside a replica's directory is a slip, and would be moved or deleted along with that. */
export async function refuseNested(data: string): Promise<void> {
  const parent = dirname(resolve(data));
  const nested = await access(join(parent, 'standing-a')).then(
    () => true,
    () => false,
  );
  if (!nested) return;
  throw new PsmrError(
    'BAD_DIRECTORY',
    `${data} is inside the data directory ${parent}; choose a path outside it`,
  );
}

export function peerList(text: string): Member[] {
  const entries = text
    .replace(/\s*([=:])\s*/g, '$1')
    .split(/[\s,;]+/)
    .filter(Boolean);
  const members = entries.map((entry) => {
    const [id = '', where, ...extra] = entry.split('=');
    if (!where || extra.length > 0)
      throw new InvalidArgumentError(`Write "${entry}" as ID=HOST:PORT.`);
    const [address = ''] = addressList(where);
    const { host, port } = parseAddress(address);
    if (port === 0 || host === '0.0.0.0' || host === '::') {
      throw new InvalidArgumentError(`Others cannot dial ${address}; start has --listen for that.`);
    }
    return { id: replicaId(id), address, voter: true };
  });
  if (members.length < 1 || members.length > limits.membersMax) {
    throw new InvalidArgumentError(`List from 1 to ${limits.membersMax} replicas.`);
  }
  for (const field of ['id', 'address'] as const) {
    const values = members.map((member) => member[field]);
    const repeated = values.find((value, i) => values.indexOf(value) < i);
    if (repeated) throw new InvalidArgumentError(`The ${field} ${repeated} is listed twice.`);
  }
  return members.sort((a, b) => a.id - b.id);
}

export function clusterName(text: string): string {
  const name = text.trim();
  if (/^[\p{L}\p{N}_. -]{1,64}$/u.test(name)) return name;
  throw new InvalidArgumentError('Use up to 64 letters, digits, dots, dashes or underscores.');
}
