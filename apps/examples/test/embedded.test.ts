import { join } from 'node:path';
import { jsonCodec, MachineClient } from '@psmr/sdk';
import { jsonMachine, Replica } from '@psmr/smr';
import { initDirectory, openStorage } from '@psmr/storage';
import { TcpTransport } from '@psmr/transport-tcp';
import { expect, onTestFinished, test } from 'vitest';
import { freePorts, until } from './processes.js';
import { runExample, temporaryFolder } from './run-example.js';

test('the auction remembers the bids of earlier runs', async () => {
  const [port] = await freePorts(1);
  const env = { ADDRESS: `127.0.0.1:${port}`, DATA: join(await temporaryFolder(), 'data') };
  expect(await runExample('embedded', ['ann', '100'], env)).toEqual(['ann leads with 100']);
  expect(await runExample('embedded', ['bob', '90'], env)).toEqual(['ann leads with 100']);
});

test('three embedded replicas agree, across snapshots and the loss of the leader', async () => {
  const root = await temporaryFolder();
  const cluster = (await freePorts(3)).map((port) => `127.0.0.1:${port}`);
  const members = cluster.map((address, i) => ({ id: i + 1, address, voter: true }));
  const shared = { clusterName: 'list', membership: { version: 0, members, removed: [] } };
  const replicas = new Map();
  async function start({ id, address }) {
    const machine = jsonMachine({
      initial: [],
      apply: (list, command) => (command === 'list' ? list : list.push(command)),
    });
    const storage = await openStorage(join(root, `${id}`));
    const transport = new TcpTransport({ ...shared, id, address });
    const parts = { ...shared, id, machine, storage, transport };
    replicas.set(id, await Replica.start(parts, { snapshotEvery: 10 }));
  }
  const codec = jsonCodec((command) => command === 'list');
  const client = new MachineClient({ cluster, timeoutMs: 30_000 }, codec);
  onTestFinished(async () => {
    client.destroy();
    await Promise.all([...replicas.values()].map((replica) => replica.destroy()));
  });
  for (const { id } of members) await initDirectory(join(root, `${id}`), { ...shared, id });
  await Promise.all(members.map(start));

  const numbers = Array.from({ length: 60 }, (_, i) => i);
  const append = (some) => Promise.all(some.map((number) => client.execute(number)));
  await append(numbers.slice(0, 30));
  const leader = await until(() => {
    const found = members.find(({ id }) => replicas.get(id).status().role === 'leader');
    expect(replicas.get(found.id).stats().snapshots).toBeGreaterThan(0);
    return found;
  });
  await replicas.get(leader.id).destroy();
  await append(numbers.slice(30));
  await start(leader);

  expect(await client.execute('list')).toEqual(numbers);
  const { digest } = jsonMachine({ initial: numbers, apply() {} }).summary();
  await until(() => {
    for (const replica of replicas.values()) expect(replica.status().digest).toBe(digest);
  });
  for (const unsendable of [undefined, 1n]) {
    const refusal = { code: 'NOT_JSON', outcome: 'not-applied' };
    await expect(client.execute(unsendable)).rejects.toMatchObject(refusal);
  }
});
