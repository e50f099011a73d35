import { spawnSync } from 'node:child_process';
import { TestStore } from '@psmr/sdk/procedures';
import { expect, test } from 'vitest';
import { pathOf, startCluster, until } from './processes.js';

const BANK = pathOf('../src/bank/procedures.ts');
const CLIENT = pathOf('../../client/bin/psmr-client.js');

test('a transfer that fails halfway moves no money', async () => {
  const bank = await TestStore.load(BANK);
  for (const account of ['a', 'b']) bank.call('open', { account, balance: 10 });
  expect(bank.call('transfer', { from: 'a', to: 'b', amount: 4 })).toBe(6);
  expect(bank.call('transfer', { from: 'a', to: 'a', amount: 4 })).toBe(6);
  expect(() => bank.call('transfer', { from: 'a', to: 'b', amount: 7 })).toThrow('insufficient');
  expect(() => bank.call('transfer', { from: 'a', to: 'c', amount: 1 })).toThrow('no account c');
  expect(['a', 'b'].map((key) => String(bank.get(key)))).toEqual(['6', '14']);
});

test('the test store catches what keys leaves for run, which another thread never sees', async () => {
  const store = await TestStore.load(pathOf('fixtures/hand-over.ts'));
  expect(() => store.call('remember', 'alice')).toThrow('keep no state outside the store');
});

test('names, arguments and results are inferred from the procedures file', () => {
  const tsc = pathOf('../../../node_modules/.bin/tsc');
  const { stdout, status } = spawnSync(tsc, ['-p', pathOf('fixtures')], { encoding: 'utf8' });
  expect([stdout, status]).toEqual(['', 0]);
});

test('with 64 clients, a redeploy and a killed leader, money is conserved and digests agree', async () => {
  const cluster = await startCluster();
  const admin = cluster.client();
  const accounts = Array.from({ length: 16 }, (_, i) => `a${i}`);
  const balances = accounts.map(() => 1_000_000);
  await admin.deploy(BANK);
  await Promise.all(accounts.map((account) => admin.call('open', { account, balance: 1e6 })));
  const { id: leader } = await cluster.agreed();

  let calls = 0;
  let running = true;
  const tellers = Array.from({ length: 64 }, async (_, teller) => {
    const client = cluster.client();
    for (let round = 0; running; round++, calls++) {
      const [from, to] = [accounts[(teller + round) % 16], accounts[(teller * 7 + round * 3) % 13]];
      await client.call('transfer', { from, to, amount: 1 + (round % 9) });
      if (round % 8 === 0) expect(await client.call('total', { accounts })).toBe(16e6);
    }
  });
  const progress = (goal = calls + 256) =>
    Promise.race([...tellers, until(() => expect(calls).toBeGreaterThan(goal))]);
  await progress();
  await admin.deploy(pathOf('fixtures/bank-with-fee.ts'));
  await progress();
  await cluster.stop(leader, 'SIGKILL');
  // It has no snapshot, so it agrees only if it replays each call with the code of its time.
  cluster.start(leader);
  await progress();
  running = false;
  await Promise.all(tellers);

  const { commitIndex } = await cluster.agreed();
  expect(await admin.call('total', { accounts })).toBe(16e6);
  expect((await cluster.agreed()).commitIndex).toBe(commitIndex);
  const stored = await Promise.all(accounts.map(async (key) => Number(await admin.get(key))));
  expect(stored).not.toEqual(balances);
  expect(await cluster.metricsOf(leader)).toMatch(
    /^psmr_procedure_calls_total\{procedure="transfer"\} [1-9]/m,
  );
  const { stdout } = await cluster.node([pathOf('../dist/bank/main.js')]);
  expect(stdout).toMatch(/^total before: 2000\n[1-9]\d* transfers made.*\ntotal after: 2000\n$/);
});

test('a call that never returns is named, and skipping it loses nothing else', async () => {
  const cluster = await startCluster('--stuck-call-after', '200ms');
  const { ids } = cluster;
  const stopAll = () => Promise.all(ids.map((id) => cluster.stop(id, 'SIGTERM')));
  const client = cluster.client();
  await client.deploy(pathOf('fixtures/endless.ts'));
  const before = client.put('before', 'kept');
  const stuck = client.call('spin').catch((error) => error);
  const after = client.put('after', 'kept');
  await Promise.all([before, after]);
  const report = /call of spin at (\d+:\d+) has not returned.*--skip-call \1/;
  for (const id of ids) await until(() => expect(cluster.logOf(id)).toMatch(report));
  const [, position] = report.exec(cluster.logOf(1));
  expect(await stopAll()).toEqual([0, 0, 0]);

  for (const id of ids) cluster.start(id, '--skip-call', position);
  expect(await stuck).toMatchObject({ code: 'CALL_SKIPPED', outcome: 'not-applied' });
  for (const id of ids) await until(() => expect(cluster.logOf(id)).toContain('without --skip'));
  await Promise.all(ids.map((id) => cluster.stop(id, 'SIGKILL')));

  for (const id of ids) cluster.start(id);
  const values = await Promise.all(['before', 'spun', 'after'].map((key) => client.get(key)));
  expect(values.map(String)).toEqual(['kept', 'undefined', 'kept']);
  // The code came back from the snapshot.
  await expect(client.call('open')).rejects.toThrow('the deployed code has spin');
  await expect(
    cluster.node([CLIENT, 'deploy', BANK], { PSMR_ADMIN_TOKEN: undefined }),
  ).rejects.toMatchObject({
    code: 1,
    stderr: expect.stringContaining('needs the admin token'),
  });
  expect((await cluster.node([CLIENT, 'deploy', BANK])).stdout).toMatch(
    /: open, total, transfer\n$/,
  );
  const opened = await cluster.node([CLIENT, 'call', 'open', '{"account":"a","balance":1}']);
  expect(opened.stdout).toBe('true\n');
  await cluster.agreed();
});

test('an endless read that is sent again sticks everywhere, and the advice given ends it', async () => {
  const cluster = await startCluster('--stuck-call-after', '200ms');
  const { ids } = cluster;
  const client = cluster.client();
  await client.deploy(pathOf('fixtures/endless-read.ts'));
  const stuck = client.call('stare').catch((error) => error);
  const leader = await until(() => {
    const reporters = ids.filter((id) => cluster.logOf(id).includes('restart this replica'));
    expect(reporters).not.toEqual([]);
    return reporters[0];
  });
  await cluster.stop(leader, 'SIGKILL');
  cluster.start(leader);

  const report = /call of stare at (\d+:\d+) has not returned.*--skip-call \1/;
  for (const id of ids) await until(() => expect(cluster.logOf(id)).toMatch(report));
  const [, position] = report.exec(cluster.logOf(leader));
  await Promise.all(ids.map((id) => cluster.stop(id, 'SIGTERM')));
  for (const id of ids) cluster.start(id, '--skip-call', position);
  expect(await stuck).toMatchObject({ code: 'CALL_SKIPPED' });
  await client.put('after', 'kept');
  await cluster.agreed();
});
