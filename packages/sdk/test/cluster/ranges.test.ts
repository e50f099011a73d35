import { RequestError } from '@psmr/sdk';
import { expect } from 'vitest';
import { failureOf, scenario } from '../support/simulator.js';

const keys = Array.from({ length: 5000 }, (_, i) => `k/${`${i}`.padStart(4, '0')}`);

async function keysOf(entries) {
  const found = [];
  for await (const { key } of entries) found.push(`${key}`);
  return found;
}

function filled(name, script) {
  scenario(name, { seeds: 1 }, async (scene) => {
    await scene.cluster.until(
      'the level has risen',
      () => scene.leader.replica.status().level === 2,
    );
    for (const part of [keys.slice(0, 2500), [...keys.slice(2500), 'k', 'k0']]) {
      await scene.client.txn({ commands: part.map((key) => ({ op: 'put', key, value: '' })) });
    }
    await script(scene);
  });
}

/** Has the client's requests fail from the one of this number on, if they have this op. */
function failFrom(client, number, op, code) {
  const execute = client.execute.bind(client);
  let count = 0;
  client.execute = (command, options) =>
    command.op === op && ++count >= number
      ? Promise.reject(new RequestError(code, 'no', 'not-applied'))
      : execute(command, options);
}

filled(
  'a range comes whole over many pages, either way, and across a fail-over',
  async ({ client, leader }) => {
    expect(await keysOf(client.range({ prefix: 'k/' }, { reverse: true }))).toEqual(
      keys.toReversed(),
    );
    expect(await keysOf(client.range({ from: 'k/' }, { limit: 1500 }))).toEqual(
      keys.slice(0, 1500),
    );
    const entries = client.range({ prefix: 'k/' });
    await entries.next();
    leader.kill();
    expect(await keysOf(entries)).toEqual(keys.slice(1));
    for (const limit of [0, 1.5, '3']) {
      expect(await failureOf(client.range({}, { limit }).next())).toMatchObject({
        code: 'MALFORMED',
      });
    }
  },
);

filled(
  'delRange takes as many steps as it needs, and removes all keys only when told to',
  async ({ client }) => {
    expect(await failureOf(client.delRange({ prefix: '' }))).toMatchObject({
      code: 'MALFORMED',
      outcome: 'not-applied',
    });
    expect(await client.delRange({ prefix: 'k/' })).toBe(5000);
    expect(await client.delRange({}, { all: true })).toBe(2);
  },
);

filled(
  'a delRange that fails after a step does not say that nothing changed',
  async ({ client }) => {
    failFrom(client, 2, 'delRange', 'TIMEOUT');
    expect(await failureOf(client.delRange({ prefix: 'k/' }))).toMatchObject({
      code: 'TIMEOUT',
      outcome: 'unknown',
    });
  },
);

filled(
  'a scan gives each key once when a leader that knows no ranges takes over',
  async ({ client }) => {
    failFrom(client, 3, 'range', 'MALFORMED');
    expect((await keysOf(client.scan('k/'))).sort()).toEqual(keys);
  },
);
