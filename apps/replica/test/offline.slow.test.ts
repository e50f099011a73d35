import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { readBackup, writeBackup } from '@psmr/cli';
import { Client } from '@psmr/sdk';
import { openStorage } from '@psmr/storage';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import {
  expectRefusal,
  fileWith,
  founding,
  freeAddresses,
  freshPath,
  LIGHT,
  LocalCluster,
  Program,
  REPLICA_BIN,
  runReplica,
  until,
} from './harness.js';

const MiB = 1024 * 1024;

function copyOf(data) {
  const copy = freshPath();
  cpSync(data, copy, { recursive: true });
  return copy;
}

describe("a stopped replica's directory", () => {
  const original = freshPath();
  let digest = '';

  beforeAll(async () => {
    const cluster = await LocalCluster.start({ size: 1, args: LIGHT });
    try {
      const client = cluster.client();
      await client.put('large', Buffer.alloc(MiB, 'x'));
      await client.put('last', 'word');
      [{ digest }] = await cluster.settled();
      await cluster.kill(1, 'SIGTERM');
      cpSync(cluster.data(1), original, { recursive: true });
    } finally {
      await cluster.stop();
    }
  });

  /** Repeats the large write, as a client that retries would, ahead of the last one. */
  async function withLongLog(logBytes) {
    const data = copyOf(original);
    const storage = await openStorage(data);
    const { entries, snapshotSlot, promised: ballot } = storage.recover();
    const values = entries.map(({ value }) => value);
    const at = values.findIndex(({ length }) => length > MiB);
    const rest = [...Array(logBytes / MiB).fill(values[at]), ...values.slice(at + 1)];
    for (let done = 0; done < rest.length; done += 4) {
      const firstSlot = snapshotSlot + at + 2 + done;
      const acceptances = [{ ballot, firstSlot, values: rest.slice(done, done + 4) }];
      await storage.append({ acceptances, commitIndex: 0 });
    }
    await storage.close();
    return data;
  }

  async function measured(...args) {
    const report = "process.on('exit', () => console.log('peak', process.resourceUsage().maxRSS))";
    const program = Program.node(REPLICA_BIN, args, {
      NODE_OPTIONS: `--require ${fileWith(report)}`,
    });
    const { stdout, stderr } = await program.ended;
    return { output: stdout + stderr, peakBytes: 1024 * Number(/peak (\d+)\n$/.exec(stdout)[1]) };
  }

  test('is inspected, readdressed, salvaged and repaired in less memory than its log', async () => {
    const logBytes = 400 * MiB;
    const data = await withLongLog(logBytes);
    const commands = [
      [['inspect'], '"problems": []'],
      [['salvage', freshPath()], `saved 2 keys, digest ${digest}`],
      [['repair'], 'is the only voter'],
      [['readdress', '--peers', '1=127.0.0.1:1'], 'is now at 127.0.0.1:1'],
    ];
    for (const [args, expected] of commands) {
      const { output, peakBytes } = await measured(...args, '--data', data);
      expect(output).toContain(expected);
      expect(peakBytes, args[0]).toBeLessThan(logBytes);
    }
  });

  test('that had diverged says so, and is salvaged only on purpose', async () => {
    const [data, file] = [copyOf(original), freshPath()];
    const storage = await openStorage(data);
    await storage.metadata.set('diverged', 'its digest differs');
    await storage.close();
    const report = JSON.parse(await runReplica(['inspect', '--data', data]).output());
    expect(report.metadata.diverged).toBe('its digest differs');
    const args = ['salvage', file, '--data', data];
    await expectRefusal(runReplica(args), /had diverged.*--accept-diverged/);
    expect(existsSync(file)).toBe(false);
    expect(await runReplica([...args, '--accept-diverged']).output()).toContain(digest);
  });

  test('is not restored from a backup whose checksums hold but whose state is wrong', async () => {
    const [sound, altered, data] = [freshPath(), freshPath(), freshPath()];
    await runReplica(['salvage', sound, '--data', original]).output();
    async function* alter(chunks) {
      for await (const chunk of chunks) {
        if (chunk.includes('word')) chunk.write('ward', chunk.indexOf('word'));
        yield chunk;
      }
    }
    await readBackup(sound, (backup) =>
      writeBackup(altered, async () => ({ ...backup, chunks: alter(backup.chunks) })),
    );
    const flags = founding(data, 1, ['127.0.0.1:1']);
    await expectRefusal(runReplica(['restore', altered, ...flags]), /snapshot is damaged/);
    expect(existsSync(data)).toBe(false);
  });

  test('gets no second replica inside it', async () => {
    const flags = founding(join(original, 'data'), 1, ['127.0.0.1:1']);
    await expectRefusal(runReplica(['init', ...flags]), /inside the data directory/);
  });
});

test('a cluster whose changed membership is in its snapshots moves to new addresses', async () => {
  const cluster = await LocalCluster.start({ args: [...LIGHT, '--snapshot-every', '20'] });
  onTestFinished(() => cluster.stop());
  const client = cluster.client();
  await client.put('kept', 'yes');
  await cluster.kill(2, 'SIGTERM');
  const lagging = copyOf(cluster.data(2));
  cluster.launch(2);
  await cluster.command('member', 'add', '5', '127.0.0.1:1').output();
  const join5 = ['join', '--data', freshPath(), '--id', 5, '--cluster', cluster.address(1)];
  await expectRefusal(runReplica([...join5, '--cluster-name', 'other']), /not other/);
  await cluster.command('member', 'remove', '5').output();
  await cluster.add(4);
  await cluster.settled();
  await cluster.remove(3);
  for (let count = 0; count < 60; count++) await client.incr('count');
  await cluster.settled();
  const { ids } = cluster;
  await Promise.all(ids.map((id) => cluster.kill(id, 'SIGTERM')));

  const data = ids.map((id) => copyOf(cluster.data(id)));
  const addresses = await freeAddresses(3);
  const [one, two, four] = ids.map((id, i) => `${id}=${addresses[i]}`);
  const readdress = (path, peers, ...flags) =>
    runReplica(['readdress', '--data', path, '--peers', peers.join(), ...flags]);
  const report = JSON.parse(await runReplica(['inspect', '--data', data[0]]).output());
  expect(report.snapshot).toBeDefined();
  await expectRefusal(readdress(data[0], [two, four]), /replica 1, which is not listed/);
  await expectRefusal(readdress(data[0], [one, two]), /leaves out replica 4/);
  await expectRefusal(readdress(data[0], [one, two, four, '3=127.0.0.1:1']), /3 has been removed/);
  await expectRefusal(readdress(data[0], [one, `2=${addresses[0]}`, four]), /listed twice/, 2);
  await expectRefusal(readdress(lagging, [one, two, four]), /leaves out replica 3.*--force/);
  await readdress(lagging, [one, two, four], '--force').output();
  await readdress(data[0], ['1=127.0.0.1:1', two, four]).output();
  await Promise.all(data.map((path) => readdress(path, [one, two, four]).output()));

  for (const expected of [61n, 62n]) {
    const replicas = data.map((path) => runReplica(['start', '--data', path, ...LIGHT]));
    const moved = new Client({ cluster: addresses[2], timeoutMs: 30_000 });
    onTestFinished(() => moved.destroy());
    expect([await moved.incr('count'), `${await moved.get('kept')}`]).toEqual([expected, 'yes']);
    await until('every member answers at its new address', async () => {
      const status = await moved.status();
      const listed = status.membership.members.map(({ address }) => address);
      return `${listed}` === `${addresses}` && status.replicas.every(({ keys }) => keys === 2);
    });
    await Promise.all(replicas.map((replica) => replica.stop('SIGTERM')));
  }
});
