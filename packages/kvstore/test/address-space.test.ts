import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';

const THREE_SMALL_STORES = `
  import { KvStore } from '@psmr/kvstore';
  const stores = [1, 2, 3].map(() => new KvStore({ maxMemoryBytes: 1e8 }));
  const layouts = stores.map((store) => store.share().data.layout);
  console.log(layouts.map(({ regions, regionBytes }) => regions.length * regionBytes / 2 ** 30).join());`;

// Each limit has room for one store of the largest capacity, and then too little for two more.
test.runIf(process.platform === 'linux').each([
  ['-d', 70],
  ['-v', 326],
])('under ulimit %s of %i GiB, a small store leaves room for others', (flag, limitGiB) => {
  const script = `ulimit ${flag} ${limitGiB * 2 ** 20} && exec "$0" --input-type=module -e "$1"`;
  const output = execFileSync('sh', ['-c', script, process.execPath, THREE_SMALL_STORES], {
    cwd: new URL('..', import.meta.url),
    encoding: 'utf8',
    timeout: 20_000,
  });
  expect(output).toBe('4,4,4\n');
});
