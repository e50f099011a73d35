import { expect } from 'vitest';
import { authority } from './certificates.js';
import { join, test, until } from './harness.js';

const loopback = { type: 7, ip: '127.0.0.1' };
const DAY_MS = 86_400_000;
const [issueOld, issueNew] = [await authority('old'), await authority('new')];
const old = await issueOld(loopback);
const renewed = await issueNew(loopback, { notAfterDate: new Date(Date.now() + 2 * DAY_MS) });
const expired = await issueOld(loopback, {
  notBeforeDate: new Date(Date.now() - 2 * DAY_MS),
  notAfterDate: new Date(Date.now() - DAY_MS),
});
const misnamed = await issueOld({ type: 2, value: 'elsewhere.test' });

test('a reload closes the clients whose token is gone, and no others', async ({ net }) => {
  const replica = await net.echo({ token: 'old', adminToken: 'admin' });
  const revoked = await net.client(replica, { token: 'old' });
  const admin = await net.client(replica, { token: 'admin' });
  await replica.transport.reload(() => ({ token: 'new', adminToken: 'admin' }));
  expect(await revoked.closed()).toMatchObject({ code: 'UNAUTHORIZED' });
  await expect(net.client(replica, { token: 'old' })).rejects.toMatchObject({
    code: 'UNAUTHORIZED',
  });
  expect(await (await net.client(replica, { token: 'new' })).ask('in')).toBe('in');
  expect(await admin.ask('still')).toBe('still');

  await replica.transport.reload(() => ({ token: 'admin', adminToken: 'other' }));
  expect(await admin.closed()).toMatchObject({ code: 'UNAUTHORIZED' });
});

test('after a reload, links stay up and new ones use the new certificate and secret', async ({
  net,
}) => {
  const [before, after] = [
    { tls: old, peerSecret: 'old' },
    { tls: renewed, peerSecret: 'new' },
  ];
  const [one, two] = [await net.echo(before), await net.replica(2, before)];
  await join(one, two);
  await one.transport.reload(() => after);
  one.transport.sendToPeer(2, 'still');
  await until(() => two.heard.length === 1);
  await join(one, await net.replica(3, after));
  expect(await (await net.client(one, { tls: { ca: renewed.ca } })).ask('in')).toBe('in');
  const daysLeft = (one.transport.stats().certificateExpiresAtMs - Date.now()) / DAY_MS;
  expect(daysLeft).toBeCloseTo(2, 1);
});

test.for([
  ['a key that does not match', { tls: { ...old, key: renewed.key } }, /key that matches/],
  ['half a certificate', { tls: { ...old, cert: old.cert.slice(0, 200) } }, /PEM/],
  [
    'half of a second CA',
    { tls: { ...old, ca: `${old.ca}\n${renewed.ca.slice(0, 200)}` } },
    /cut short/,
  ],
  ['a certificate from another CA', { tls: { ...renewed, ca: old.ca } }, /not signed by the CA/],
  [
    'a certificate of another CA, with ours appended',
    { tls: { ...renewed, cert: `${renewed.cert}\n${old.ca}`, ca: old.ca } },
    /not signed by the CA/,
  ],
  ['an expired certificate', { tls: expired }, /valid only from/],
  ['a certificate for another host', { tls: misnamed }, /not valid for 127.0.0.1/],
  ['no token', { token: undefined }, /cannot add or remove token/],
  ['no TLS', { tls: undefined }, /cannot add or remove tls/],
])('a reload with %s changes nothing', async ([, change, text], { net }) => {
  const replica = await net.echo({ tls: old, token: 'old' });
  await expect(
    replica.transport.reload(() => ({ tls: old, token: 'new', ...change })),
  ).rejects.toThrow(text);
  const client = await net.client(replica, { tls: { ca: old.ca }, token: 'old' });
  expect(await client.ask('in')).toBe('in');
  expect(replica.transport.stats()).toMatchObject({ reloads: 0, reloadsFailed: 1 });
});
