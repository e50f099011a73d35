import { InputError } from '@psmr/core';
import { nodeDisk } from '../disk/node-disk.js';
import { acquireDirectory, requireStanding } from '../recovery/acquire.js';
import { StandingFiles } from '../standing/standing-files.js';
import { readRemains, type VetOptions } from './vet.js';

/**
 * Records the members' new addresses, by id, in a stopped replica's directory. One change to the
 * standing rewrites its identity and replaces the metadata `addresses`, so a crash keeps all or none.
 */
export function readdressDirectory(
  path: string,
  addresses: Readonly<Record<number, string>>,
  { disk = nodeDisk, vet, ...reading }: VetOptions = {},
): Promise<void> {
  return acquireDirectory(disk, path, 'write', async (directory, names) => {
    const found = await requireStanding(directory, names, 'STANDING_LOST');
    const { identity, metadata } = found.record;
    if (!addresses[identity.id]) {
      throw new InputError(
        'MEMBERSHIP',
        `${path} belongs to replica ${identity.id}, which is not listed; add ${identity.id}=HOST:PORT, or check the path`,
      );
    }
    vet?.(await readRemains(directory, names, found, reading));
    const members = identity.membership.members.map((member) => ({
      ...member,
      address: addresses[member.id] ?? member.address,
    }));
    const standing = await StandingFiles.openOffline(directory, found);
    await standing.update(() => ({
      identity: { ...identity, membership: { ...identity.membership, members } },
      metadata: { ...metadata, addresses },
    }));
    await directory.close();
  });
}
