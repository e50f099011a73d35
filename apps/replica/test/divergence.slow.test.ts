import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import {
  expectOneDigest,
  freePorts,
  freshPath,
  LIGHT,
  LocalCluster,
  runReplica,
  until,
} from './harness.js';

// A call that only reads runs on the leader alone, so each replica can be given a count of its own.
const COUNTING = `
  let count = 0;
  export const bump = { keys: () => ({}), run: () => ++count };
  export const store = { keys: () => ({ write: ['count'] }), run: (tx) => tx.put('count', String(count)) };
`;

test('a procedure that counts in a variable shows in metrics, status and log, and has a way out', async () => {
  const base = (await freePorts(3)) - 1;
  const args = (id) => [...LIGHT, '--http-port', `${base + id}`];
  const cluster = await LocalCluster.start({ args });
  onTestFinished(() => cluster.stop());
  const client = cluster.client();
  const file = `${freshPath()}.js`;
  writeFileSync(file, COUNTING);
  await client.deploy(file);
  for (const id of cluster.ids) {
    await cluster.settled();
    await client.transferLeadership(id);
    for (let i = 0; i < id; i++) await client.call('bump');
  }
  await client.call('store');

  const metricsOf = async (id) => {
    const signal = AbortSignal.timeout(10_000);
    return (await fetch(`http://127.0.0.1:${base + id}/metrics`, { signal })).text();
  };
  for (const id of cluster.ids) {
    await until('it has counted both peers', async () =>
      /^psmr_digest_mismatches_total [2-9]/m.test(await metricsOf(id)),
    );
    expect(await metricsOf(id)).toContain('psmr_alert{code="DIGESTS_DIFFER"} 1');
    expect(cluster.program(id).stderr).toMatch(/digests differ.*repair the others/);
  }
  expect(await cluster.command('status').output()).toMatch(/replica 2: DIGESTS_DIFFER: /);

  for (const id of [1, 2]) {
    await cluster.kill(id);
    await runReplica(['repair', '--data', cluster.data(id)]).output();
    cluster.launch(id);
    await cluster.settled();
  }
  await expectOneDigest(cluster);
  expect(`${await client.get('count')}`).toBe('3');
  await until('the alerts end', async () =>
    (await cluster.status()).every(({ alerts }) => alerts.length === 0),
  );
}, 120_000);
