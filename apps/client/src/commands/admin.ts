import { addressList, integer } from '@psmr/cli';
import { type Command, InvalidArgumentError } from 'commander';
import { withClient } from '../connection.js';
import { print } from '../output.js';

export function addAdminCommands(program: Command): void {
  const member = program.command('member').description('add or remove a replica (admin token)');
  member
    .command('add')
    .description('add a learner, which gets its vote when it has caught up')
    .argument('<id>', 'never used in this cluster before', integer(1))
    .argument('<host:port>', 'where it will listen', oneAddress)
    .action(async (id: number, address: string, _: object, command: Command) => {
      await withClient(command, (client) => client.addMember(id, address), 'admin');
      await print(`added replica ${id}; now run psmr-replica join and start on ${address}\n`);
    });
  member
    .command('remove')
    .description('remove a replica for good')
    .argument('<id>', 'as status shows it', integer(1))
    .action(async (id: number, _: object, command: Command) => {
      await withClient(command, (client) => client.removeMember(id), 'admin');
      await print(`removed replica ${id}\n`);
    });
  program
    .command('leader')
    .description('hand leadership to a replica (admin token)')
    .argument('<id>', 'as status shows it', integer(1))
    .action(async (id: number, _: object, command: Command) => {
      await withClient(command, (client) => client.transferLeadership(id), 'admin');
      await print(`replica ${id} leads\n`);
    });
  program
    .command('clock')
    .description("manage the cluster's time (admin token)")
    .command('reset')
    .description("set a log time that has run ahead back to the replicas' clocks")
    .action(async (_: object, command: Command) => {
      await withClient(command, (client) => client.resetClock(), 'admin');
      await print("log time agrees with the replicas' clocks\n");
    });
}

function oneAddress(text: string): string {
  const addresses = addressList(text);
  if (addresses.length > 1) throw new InvalidArgumentError('Give one HOST:PORT.');
  return addresses[0]!;
}
