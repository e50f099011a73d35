import { describe, expect } from 'vitest';
import { encode, rawClient } from '../support/raw-client.js';
import { failureOf, scenario } from '../support/simulator.js';

describe('bad commands', () => {
  scenario(
    'get an error, change nothing, and hold up nothing behind them',
    { seeds: 1 },
    async (scene) => {
      const raw = rawClient(scene);
      const put = encode({ op: 'put', key: 'key', value: 'value' });
      const [junk, smuggled, costly] = await Promise.all([
        failureOf(raw.execute({ bytes: Buffer.from([0x92, 0x63]) })),
        failureOf(raw.execute({ bytes: put, asRead: true })),
        failureOf(raw.execute({ bytes: encode({ op: 'cost', command: { op: 'del', key: 'a' } }) })),
        raw.execute({ bytes: encode({ op: 'put', key: 'after', value: 'value' }) }),
      ]);
      expect([junk.code, smuggled.code, costly.code]).toEqual([
        'MALFORMED',
        'BAD_COMMAND',
        'BENCH_COMMANDS_OFF',
      ]);
      expect([junk.outcome, smuggled.outcome]).toEqual(['not-applied', 'not-applied']);
      await scene.cluster.settled();
      expect(scene.cluster.hosts.map((host) => scene.cluster.report(host).keys)).toEqual([1, 1, 1]);
    },
  );
});
