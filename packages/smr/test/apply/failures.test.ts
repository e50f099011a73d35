import { PsmrError } from '@psmr/core';
import { describe, expect } from 'vitest';
import { scenario } from '../support/simulator.js';

describe('a replica', () => {
  scenario(
    'whose state machine crashes stops, and recovers from its log',
    { seeds: 1 },
    async ({ cluster, client, followers: [faulty] }) => {
      faulty.expectedCodes.add('CRASH');
      faulty.machine.execute = () => {
        throw new PsmrError('CRASH', 'a bug');
      };
      await client.put('key', 'value');
      expect((await cluster.until('it stops', () => faulty.failure)).code).toBe('CRASH');
      faulty.start();
      await cluster.settled();
      expect(cluster.report(faulty).keys).toBe(1);
    },
  );

  scenario(
    'that cannot run a logged command stops rather than skip it',
    { seeds: 1 },
    async ({ cluster, client, followers: [old] }) => {
      old.expectedCodes.add('TOO_NEW');
      const access = old.machine.access.bind(old.machine);
      old.machine.access = (command, set) => access(command.focus(command, 0, 0), set);
      await client.put('key', 'value');
      expect((await cluster.until('it stops', () => old.failure)).message).toMatch(/upgrade/);
    },
  );
});
