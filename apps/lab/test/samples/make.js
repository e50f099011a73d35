// Writes a data directory and a backup with the built programs: node make.js NEW_FOLDER
// The same work is done twice, so the snapshot and the log each hold every kind of write.

import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { Client } from '@psmr/sdk';
import { CLIENT_BIN, freePorts, Program, REPLICA_BIN, until } from '../../dist/local/index.js';
import { askRedis } from './redis.js';

const CENTURY_MS = 100 * 365 * 24 * 3600 * 1000;
const token = 'the-admin-token-of-the-samples';
const env = { PSMR_ADMIN_TOKEN: token };
const folder = process.argv[2];
const data = join(folder, 'data');
const port = await freePorts(2);
const cluster = `127.0.0.1:${port}`;

async function work(client, at) {
  const bundle = `${BUNDLE_HEADER}
    exports.stamp = {
      keys: ({ keys }) => ({ write: keys }),
      run(tx, { keys }) { tx.put(keys[0], 'by ${at}'); return '${at}'; },
    };`;
  await client.deploy({ bundle });
  await client.call('stamp', { keys: [`${at}:called`] });
  await client.put(`${at}:put`, 'plain');
  await client.put(`${at}:lasting`, 'long', { ttlMs: CENTURY_MS });
  await client.put(`${at}:expired`, 'short', { ttlMs: 1 });
  await client.put(`${at}:deleted`, 'gone');
  await client.del(`${at}:deleted`);
  await client.incr(`${at}:counter`, -(2n ** 60n));
  await client.cas(`${at}:swapped`, null, 'first');
  await client.txn({
    conditions: [{ key: `${at}:counter`, atLeast: 0 }],
    commands: [{ op: 'put', key: `${at}:branch`, value: 'then' }],
    otherwise: [{ op: 'put', key: `${at}:branch`, value: 'otherwise' }],
  });
  const lock = await client.lock(at, { ttlMs: 2 ** 30 });
  await client.execute({
    op: 'renew',
    keys: [{ key: lock.key, revision: lock.token }],
    ttlMs: CENTURY_MS,
  });
  await client.execute({ op: 'now' });
  await lock.release();
  const replies = await askRedis(port + 1, [
    `SET ${at}:dated day PXAT 4102444800000`,
    `MSETNX ${at}:old abc ${at}:range 12345`,
    `APPEND ${at}:old def`,
    `RENAME ${at}:old ${at}:renamed`,
    `SETRANGE ${at}:range 1 xx`,
    `PEXPIREAT ${at}:range 4102444800001`,
    `WATCH ${at}:put ${at}:deleted`,
    'MULTI',
    `INCRBY ${at}:watched 7`,
    'EXEC',
  ]);
  if (replies.some((line) => line.startsWith('-'))) throw new Error(replies.join('\n'));
}

await mkdir(folder);
const founding = ['--data', data, '--id', '1', '--peers', '1=127.0.0.1:1', '--cluster-name', 'old'];
await Program.node(REPLICA_BIN, ['init', ...founding]).output();
const serving = ['--data', data, '--listen', cluster, '--resp-port', `${port + 1}`];
const replica = Program.node(REPLICA_BIN, ['start', ...serving], env);
await until('it leads', () => /leading/.test(replica.stderr) && /listening/.test(replica.stderr));

const client = new Client({ cluster, token });
await work(client, 'snapshot');
const backup = ['backup', join(folder, 'backup'), '--cluster', cluster];
await Program.node(CLIENT_BIN, backup, env).output();
await work(client, 'log');
await client.close();
await replica.stop();
for (const name of await readdir(data)) if (name.startsWith('lock-')) await rm(join(data, name));
