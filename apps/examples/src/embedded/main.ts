// An auction that lives inside this program, as a replica of a state machine of its own. Each run
// makes one bid, and finds the bids of earlier runs on disk.
//
//   node dist/embedded/main.js ann 100

import { jsonCodec, MachineClient } from '@psmr/sdk';
import { jsonMachine, Replica } from '@psmr/smr';
import { initDirectory, openStorage } from '@psmr/storage';
import { TcpTransport } from '@psmr/transport-tcp';

type Bid = { bidder: string; amount: number };
const machine = jsonMachine({
  initial: { best: { bidder: 'nobody', amount: 0 } },
  apply(auction, bid: Bid): Bid {
    if (bid.amount > auction.best.amount) auction.best = bid;
    return auction.best;
  },
});

// For a cluster, list every replica here, and run this program once for each id.
const { ADDRESS: address = '127.0.0.1:7501', DATA: data = 'psmr-data' } = process.env;
const membership = { version: 0, members: [{ id: 1, address, voter: true }], removed: [] };
const identity = { id: 1, clusterName: 'auction', membership };

await initDirectory(data, identity).catch((error) => {
  if (error.code !== 'NOT_EMPTY') throw error;
});
const storage = await openStorage(data);
const transport = new TcpTransport({
  ...identity,
  address,
  // These two keep out a peer that has lost its disk, and with it its promises.
  incarnation: storage.incarnation,
  rememberPeer: (id, incarnation) => storage.rememberPeer(id, incarnation),
});
const replica = await Replica.start({ ...identity, machine, storage, transport });

const [bidder = 'ann', amount = '100'] = process.argv.slice(2);
const client = new MachineClient({ cluster: address }, jsonCodec<Bid, Bid>());
const best = await client.execute({ bidder, amount: Number(amount) });
console.log(`${best.bidder} leads with ${best.amount}`);
await client.close();
await replica.close();
