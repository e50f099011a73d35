// YCSB's core workload files, by Yahoo! and the YCSB contributors (Apache-2.0).

import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { startCluster } from './harness.js';

const prefix = fileURLToPath(new URL('../../../../shared/data/ycsb/workload', import.meta.url));

test.each(['index', 'cbase', 'batch-cbase', 'sequential'])(
  'under the %s scheduler, every core workload runs',
  async (scheduler) => {
    const cluster = await startCluster(`--size 3 --scheduler ${scheduler} --inline off`);
    onTestFinished(() => cluster.stop());
    for (const letter of 'abcdef') {
      const { code, stdout, stderr } = await cluster.run(
        `bench --json --workload ${prefix}${letter}`,
      );
      expect(code, stderr).toBe(0);
      expect(JSON.parse(stdout)).toMatchObject({ ops: 1000, errors: 0 });
    }
  },
);
