import { describe, expect } from 'vitest';
import { scenario } from '../support/simulator.js';

describe('a client', () => {
  scenario(
    'is refused at once, and may retry, when it asks more than the cluster does',
    { seeds: 1, size: 1, workMsMax: 20, replica: { inline: false } },
    async ({ world, client }) => {
      const codes = new Map();
      const note = (code) => codes.set(code, (codes.get(code) ?? 0) + 1);
      for (let i = 0; i < 60 && !codes.has('OVERLOADED not-applied'); i++) {
        for (let j = 0; j < 300; j++)
          client.incr('hot').catch(({ code, outcome }) => note(`${code} ${outcome}`));
        await world.sleep(100);
      }
      expect([...codes.keys()]).toEqual(['OVERLOADED not-applied']);
    },
  );
});
