import { InputError, silentLogger } from '@psmr/core';
import { Tasks } from '../base/lifecycle.js';
import { nodeDisk } from '../disk/node-disk.js';
import { enter, readRemains, requireStanding, type VetOptions } from '../recovery/check.js';
import { StandingFiles } from '../standing/standing-files.js';

/**
 * Records the members' new addresses, by id, in a stopped replica's directory. One change to the
 * standing rewrites its identity and replaces the metadata `addresses`, so a crash keeps all or none.
 */
export function readdressDirectory(
  path: string,
  addresses: Readonly<Record<number, string>>,
  { disk = nodeDisk, vet, ...reading }: VetOptions = {},
): Promise<void> {
  return enter(disk, path, 'write', async (directory, names) => {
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
    const standing = await StandingFiles.open(directory, found, new Tasks(path, silentLogger));
    await standing.update(() => ({
      identity: { ...identity, membership: { ...identity.membership, members } },
      metadata: { ...metadata, addresses },
    }));
    await directory.close();
  });
}
