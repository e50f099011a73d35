import { describe, expect } from 'vitest';
import { failureOf, fill, scenario } from '../support/simulator.js';

describe('a client', () => {
  scenario(
    'can take a backup after abandoning one',
    { seeds: 1 },
    async ({ cluster, client, leader }) => {
      await fill(client, 5);
      const abandoned = await client.backup();
      const backup = await client.backup();
      expect(await failureOf(abandoned.chunks[Symbol.asyncIterator]().next())).toMatchObject({
        code: 'BACKUP',
      });
      let chunks = 0;
      for await (const _ of backup.chunks) chunks++;
      expect([backup.digest, chunks > 2]).toEqual([cluster.report(leader).digest, true]);
    },
  );
});
