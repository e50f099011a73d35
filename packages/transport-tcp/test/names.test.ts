import dns from 'node:dns';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { parseAddress } from '@psmr/core';
import { afterAll, expect, vi } from 'vitest';
import { member, test, until } from './harness.js';

/** What each name resolves to: addresses, an error's code, or nothing until the test answers. */
const zone = new Map();
const lookups = [];
const mock = vi.spyOn(dns, 'lookup').mockImplementation((host, options, callback = options) => {
  const answer = (found) => {
    if (typeof found === 'string') callback(Object.assign(new Error(found), { code: found }));
    else if (!options.all) callback(null, found[0], 4);
    else
      callback(
        null,
        found.map((address) => ({ address, family: 4 })),
      );
  };
  lookups.push({ host, answer });
  const found = host.startsWith('127.') ? [host] : zone.get(host);
  if (found) setImmediate(answer, found);
});
afterAll(() => mock.mockRestore());

const lookupsOf = (name) => lookups.filter(({ host }) => host === name);
const named = ({ id, address }, name) => ({ id, address: address.replace('127.0.0.1', name) });

test('a slow name is logged, looked up once, and delays no other peer', async ({ net }) => {
  const [one, two, three] = [await net.replica(1), await net.replica(2), await net.replica(3)];
  zone.set('quick.test', ['127.0.0.1']);
  one.transport.setMembers([named(two, 'slow.test'), named(three, 'quick.test')].map(member));
  await until(() => one.peers() === 1);
  await until(() =>
    one.logs.some(({ message }) => message.includes('slow.test is slow to resolve')),
  );
  expect(lookupsOf('slow.test')).toHaveLength(1);
  lookupsOf('slow.test')[0].answer(['127.0.0.1']);
  await until(() => one.peers() === 2);
});

test('the answer to an abandoned dial serves the next, and later ones while a lookup hangs', async ({
  net,
}) => {
  const replica = named(await net.echo(), 'late.test');
  await expect(net.client(replica, {}, { signal: AbortSignal.timeout(20) })).rejects.toMatchObject({
    code: 'UNREACHABLE',
    message: expect.stringContaining(`${replica.address}: the name late.test is slow to resolve`),
  });
  lookupsOf('late.test')[0].answer(['127.0.0.1']);
  await until(async () => {
    (await net.client(replica)).connection.close();
    return lookupsOf('late.test').length === 2;
  });
  expect(await (await net.client(replica)).ask('hi')).toBe('hi');
  expect(lookupsOf('late.test')).toHaveLength(2);
});

test('a name that cannot be resolved is named, to dial and to listen', async ({ net }) => {
  zone.set('gone.test', 'EAI_AGAIN');
  const message = expect.stringMatching(/gone.test could not be resolved.*EAI_AGAIN/);
  await expect(net.client({ address: 'gone.test:1' })).rejects.toMatchObject({
    code: 'UNREACHABLE',
    message,
  });
  await expect(net.replica(1, { address: 'gone.test:0' })).rejects.toMatchObject({
    code: 'CANNOT_LISTEN',
    message,
  });
});

test('an address that accepts and says nothing does not hide the others of its name', async ({
  net,
}) => {
  const replica = await net.echo();
  const abort = new AbortController();
  const frozen = createServer((socket) => {
    socket.on('error', () => {}).resume();
    abort.abort();
  });
  await once(frozen.listen(parseAddress(replica.address).port, '127.0.0.2'), 'listening');
  zone.set('both.test', ['127.0.0.2', '127.0.0.1']);
  const target = named(replica, 'both.test');
  await expect(net.client(target, {}, { signal: abort.signal })).rejects.toThrow('did not answer');
  const dial = () => net.client(target, {}, { signal: AbortSignal.timeout(2000) });
  expect(await (await dial().catch(dial)).ask('hi')).toBe('hi');
  frozen.close();
});
