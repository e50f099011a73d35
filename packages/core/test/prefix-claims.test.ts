import { AccessSet, limits, memoryOf, PrefixClaims } from '@psmr/core';
import { expect, test } from 'vitest';

function accessTo(declare) {
  const access = new AccessSet();
  declare(access);
  return access;
}

const reading = (prefix) => accessTo((access) => access.readPrefix(prefix));
const key = accessTo((access) => access.write('k'.repeat(40)));

/** What the command claims, or 'barrier'. The scheduler takes it. */
function insert(claims, access, idle) {
  claims.gather(access, idle);
  claims.commit();
  return claims.barrier ? 'barrier' : [...claims.hashes.subarray(0, claims.count)];
}

test('keys cost nothing before a prefix is claimed, nor long after the last', () => {
  const claims = new PrefixClaims();
  expect(claims.appliesTo(key)).toBe(false);
  insert(claims, reading('k'), true);
  for (let left = 70_000; left > 0; left--) claims.gather(key, false);
  expect(insert(claims, key, false)).toHaveLength(1);
  expect(insert(claims, key, true)).toEqual([]);
  expect(claims.appliesTo(key)).toBe(false);
});

test('a new length stays a barrier until the scheduler has taken a command with it', () => {
  const claims = new PrefixClaims();
  claims.gather(reading('ab'), false);
  expect(claims.barrier).toBe(true);
  insert(claims, key, false);
  expect(insert(claims, reading('ab'), false)).toBe('barrier');
  expect(insert(claims, reading('cd'), false)).toHaveLength(1);
});

test('beyond eight lengths a prefix is cut, until the least recent length can make way', () => {
  const claims = new PrefixClaims();
  for (let length = 2; length < 10; length++) insert(claims, reading('k'.repeat(length)), true);
  expect(insert(claims, key, false)).toHaveLength(8);
  expect(insert(claims, reading('k'), false)).toBe('barrier');
  const [one, other] = [reading(`${'k'.repeat(9)}1`), reading(`${'k'.repeat(9)}2`)];
  expect(insert(claims, one, false)).toEqual(insert(claims, other, false));
  expect(insert(claims, one, true)).not.toEqual(insert(claims, other, false));
  expect(insert(claims, key, false)).toHaveLength(8);
});

test("a key's memory may be used again before the scheduler looks", () => {
  const claims = new PrefixClaims();
  const [prefixHash] = insert(claims, reading('a/'), true);
  const scratch = memoryOf(Buffer.from('a/1'));
  const access = accessTo((access) => access.addRange(scratch, 0, 3, true));
  scratch.bytes.set(Buffer.from('b/2'));
  expect(insert(claims, access, false)).toEqual([prefixHash]);
});

test('prefixes count towards the bound on keys, and only a written one makes a command write', () => {
  const access = reading('a');
  expect([access.readOnly, access.count, access.prefixCount]).toEqual([true, 0, 1]);
  for (let i = 1; i < limits.keysPerCommandMax; i++) access.writePrefix(`${i}`);
  expect(access.readOnly).toBe(false);
  expect(() => access.read('one more')).toThrow(/at most 4096 keys/);
  access.clear();
  expect(access.prefixCount).toBe(0);
});
