import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { parseAddress, Writer } from '@psmr/core';
import { Client } from '@psmr/sdk';
import { createDial } from '@psmr/transport-tcp';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import {
  expectOneDigest,
  expectRefusal,
  fileWith,
  freeAddresses,
  initialised,
  LIGHT,
  LocalCluster,
  logged,
  runClient,
  runReplica,
  until,
} from './harness.js';

const MiB = 1024 * 1024;

describe('secrets', () => {
  const secrets = {
    PSMR_PEER_SECRET: 'peers-81f3',
    PSMR_TOKEN: 'clients-5c07',
    PSMR_ADMIN_TOKEN: 'admins-d92e',
  };
  const programs = [];
  let addresses: string[];
  const start = (data, env = {}) => {
    programs.push(runReplica(['start', '--data', data, ...LIGHT], { ...secrets, ...env }));
    return programs.at(-1);
  };
  const ask = (env, ...args) => {
    programs.push(runClient([...args, '--cluster', addresses[0]], env));
    return programs.at(-1);
  };
  beforeAll(async () => {
    addresses = await freeAddresses(3);
    for (const data of await Promise.all([1, 2].map((id) => initialised(id, addresses))))
      start(data);
    await ask({ PSMR_TOKEN: secrets.PSMR_TOKEN }, 'put', 'a', '1').output();
  });
  afterAll(() => Promise.all(programs.map((program) => program.stop())));

  test('a client needs the token, and an operator the admin token', async () => {
    await Promise.all([
      expectRefusal(ask({}, 'get', 'a'), /token/),
      expectRefusal(ask({ PSMR_TOKEN: 'guess-77aa' }, 'get', 'a'), /token/),
      expectRefusal(ask({ PSMR_ADMIN_TOKEN: 'guess-77aa' }, 'leader', 1), /token/),
    ]);
    const client = new Client({ cluster: addresses, token: secrets.PSMR_TOKEN });
    onTestFinished(() => client.destroy());
    const calls = [
      client.backup(),
      client.removeMember(3),
      client.addMember(4, '127.0.0.1:1'),
      client.transferLeadership(1),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toThrow('admin token')));
    await ask({ PSMR_ADMIN_TOKEN: secrets.PSMR_ADMIN_TOKEN }, 'leader', 1).output();
  });

  test('a replica with another peer secret or cluster name learns nothing', async () => {
    const cases = [
      ['shop', { PSMR_PEER_SECRET: 'guess-77aa' }, 'UNAUTHORIZED', /peer secret/],
      ['depot', {}, 'WRONG_CLUSTER', /shop.*depot|depot.*shop/],
    ];
    for (const [clusterName, env, code, pattern] of cases) {
      const data = await initialised(3, addresses, clusterName);
      const stranger = start(data, env);
      await logged(stranger, code);
      const { stderr } = await stranger.stop('SIGTERM');
      expect(stderr.split('\n').find((line) => line.includes(code))).toMatch(pattern);
      const report = JSON.parse(await runReplica(['inspect', '--data', data]).output());
      expect(report).toMatchObject({ peers: [], slots: { last: 0 } });
    }
  });

  test('no secret, right or wrong, is ever printed', () => {
    const printed = programs.map(({ stdout, stderr }) => stdout + stderr).join('');
    expect(printed).toContain('UNAUTHORIZED');
    for (const secret of [...Object.values(secrets), 'guess-77aa'])
      expect(printed).not.toContain(secret);
  });

  test('a start that would be open to anyone is refused before it listens', async () => {
    const data = await initialised(3, addresses);
    // The port is taken, so an attempt to bind it would end in another error.
    const everywhere = ['--listen', `0.0.0.0:${parseAddress(addresses[0]).port}`];
    const attempt = (...args) => runReplica(['start', '--data', data, ...args]);
    await expectRefusal(attempt(...everywhere), /not loopback.*--insecure/, 2);
    await expectRefusal(attempt('--token-file', fileWith('t')), /without a peer secret/, 2);
    const same = fileWith('t');
    await expectRefusal(
      attempt('--token-file', same, '--peer-secret-file', same),
      /must all differ/,
      2,
    );
  });
});

describe('bounds', () => {
  let cluster: LocalCluster;
  beforeAll(async () => {
    cluster = await LocalCluster.start({ args: [...LIGHT, '--max-memory', '8MiB'] });
  });
  afterAll(() => cluster.stop());

  test('junk, silence and a client that never reads harm no other client', async () => {
    const leader = await cluster.leader();
    const address = cluster.address(leader);
    const client = cluster.client();
    await client.put('large', Buffer.alloc(MiB));
    const beforeBytes = cluster.program(leader).memoryBytes('peak');

    const open = () =>
      connect(parseAddress(address))
        .on('error', () => {})
        .resume();
    const silent = open();
    const junk = ['GET / HTTP/1.1\r\n\r\n', '\xff'.repeat(9999), '\0\0\0\x03\x01\xc1\xc1'];
    const closed = [
      silent,
      ...junk.map((text) => {
        const socket = open();
        socket.write(text, 'latin1');
        return socket;
      }),
    ].map((socket) => new Promise((resolve) => socket.on('close', resolve)));

    let heardBytes = 0;
    const deaf = await openDeaf(address, ([type, , reads]) => {
      if (type === 'results') heardBytes += reads.length;
    });
    onTestFinished(() => deaf.close());
    for (let message = 0; message < 4; message++) deaf.send(readsOf('large', 1000));

    let over = false;
    void Promise.all(closed).then(() => {
      over = true;
    });
    let count = 0n;
    await until('the replica has closed them', async () => {
      expect(await client.incr('served')).toBe(++count);
      return over;
    });
    // The unread replies would come to 4,000 MiB.
    const grownBytes = cluster.program(leader).memoryBytes('peak') - beforeBytes;
    if (process.platform === 'linux') expect(grownBytes).toBeLessThan(400 * MiB);
    deaf.resume();
    await until('the replies that were held back arrive', () => heardBytes > MiB);
    deaf.close();
    await client.del('large');
  });

  test('a full store refuses growth, serves reads and deletes, and stays identical', async () => {
    const client = cluster.client();
    const value = Buffer.alloc(MiB / 2);
    let stored = 0;
    const fill = async () => {
      for (; stored < 40; stored++) await client.put(`fill:${stored}`, value);
    };
    await expect(fill()).rejects.toMatchObject({
      outcome: 'not-applied',
      message: expect.stringMatching(/--max-memory/),
    });
    expect(stored).toBeGreaterThan(8);
    expect(await client.get(`fill:${stored}`)).toBeUndefined();
    expect((await client.get('fill:0')).length).toBe(value.length);
    await expectOneDigest(cluster);
    for (let i = 0; i < 4; i++) expect(await client.del(`fill:${i}`)).toBe(true);
    await client.put('room', value);
    await expectOneDigest(cluster);
  });
});

describe('repair', () => {
  const REFUSAL = /only voter.*psmr-replica restore/;
  const repair = (data) => runReplica(['repair', '--data', data]);
  const inspect = async (data) =>
    JSON.parse((await runReplica(['inspect', '--data', data]).ended).stdout);
  const contents = (data) =>
    readdirSync(data, { withFileTypes: true }).map((entry) => [
      entry.name,
      entry.isFile() && crc32(readFileSync(join(data, entry.name))),
    ]);
  const started = async (size, args = []) => {
    const cluster = await LocalCluster.start({ size, args: [...LIGHT, ...args] });
    onTestFinished(() => cluster.stop());
    return cluster;
  };
  const flip = (path, find) => {
    const bytes = readFileSync(path);
    bytes[find(bytes)] ^= 1;
    writeFileSync(path, bytes);
  };

  test('is refused to a replica that was founded alone', async () => {
    await expectRefusal(repair(await initialised(1, await freeAddresses(1))), REFUSAL);
  });

  test.each([
    ['log', []],
    ['snapshot', ['--snapshot-every', '5']],
  ])('is refused, and changes nothing, if the %s shows a shrink to one voter', async (at, args) => {
    const cluster = await started(2, args);
    await cluster.remove(2);
    const data = cluster.data(1);
    const [{ commitIndex: shrunkBy }] = await cluster.settled();
    const client = cluster.client();
    await client.put('marker', 'to be damaged');
    const snapshots = () => readdirSync(data).filter((name) => name.startsWith('snap'));
    const seen = new Set();
    await until('the log has gone on', async () => {
      await client.incr('later');
      for (const name of snapshots()) seen.add(name);
      return at === 'log' || seen.size > 6;
    });
    await cluster.kill(1, 'SIGTERM');
    const { snapshot, segments } = await inspect(data);
    expect((snapshot?.slot ?? 0) > shrunkBy).toBe(at === 'snapshot');
    flip(join(data, (snapshot ?? segments[0]).file), (bytes) => bytes.indexOf('to be damaged'));
    expect((await inspect(data)).problems).toHaveLength(1);

    const before = contents(data);
    await expectRefusal(repair(data), REFUSAL);
    expect(contents(data)).toEqual(before);
  });

  test('goes ahead if the cluster grew from one voter after the damaged place', async () => {
    const cluster = await started(1);
    await cluster.client().put('marker', 'to be damaged');
    for (const id of [2, 3]) {
      await cluster.add(id);
      await until(`replica ${id} votes`, async () => {
        const { membership } = await cluster.client().status();
        return membership.members.every(({ voter }) => voter);
      });
    }
    await cluster.settled();
    await cluster.kill(1, 'SIGTERM');
    const data = cluster.data(1);
    const { segments } = await inspect(data);
    flip(join(data, segments[0].file), (bytes) => bytes.indexOf('to be damaged'));
    expect((await inspect(data)).problems).toHaveLength(1);
    expect(await repair(data).output()).toContain('damaged-1');
    cluster.launch(1);
    await expectOneDigest(cluster);
  });
});

async function openDeaf(address, onMessage) {
  const listener = { onMessage, onDrain() {}, onClose() {} };
  const connection = await createDial({})(address, listener, new AbortController().signal);
  connection.pause();
  return connection;
}

function readsOf(key, count) {
  const get = new Writer();
  get.arrayHeader(2);
  get.uint(1);
  get.bin(key);
  const reads = new Writer();
  for (let id = 0; id < count; id++) {
    reads.uint(id);
    reads.uint(0);
    reads.bin(get.written());
  }
  return ['run', 0, 0, 0, Buffer.alloc(0), reads.written()];
}
