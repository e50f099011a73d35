// Real replicas on three versions of Node, and procedures that the real release has logged.

import { writeFileSync } from 'node:fs';
import { BUNDLE_HEADER } from '@psmr/kvstore/commands';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { moduleOf, runaways } from '../../../packages/kvstore/test/runaways.js';
import {
  currentBuild,
  freePorts,
  LocalCluster,
  Program,
  releasedBuild,
  until,
} from '../src/local/index.js';
import { Random } from '../src/random.js';
import { expectOneDigest, freshPath, LIGHT, logged } from './programs.js';

const SLOW = { timeout: 180_000 };
const bundleOf = (source) => ({ bundle: `${BUNDLE_HEADER}\n${source}` });
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable('it succeeded'),
    (error) => error,
  );

function fileOf(ending, content) {
  const path = `${freshPath()}${ending}`;
  writeFileSync(path, content);
  return path;
}

describe('on a cluster of Node 20, 22 and 24', () => {
  let cluster: LocalCluster;
  let client: ReturnType<LocalCluster['client']>;
  let httpBase: number;

  beforeAll(async () => {
    httpBase = (await freePorts(3)) - 1;
    cluster = await LocalCluster.prepare({
      args: (id) => ['--workers', '2', '--http-port', `${httpBase + id}`],
    });
    for (const [i, version] of [20, 22, 24].entries()) {
      const path = await new Program('npx', [
        '--yes',
        `node@${version}`,
        '-p',
        'process.execPath',
      ]).output();
      cluster.host(i + 1).node = path.trim();
      await cluster.found(i + 1);
    }
    for (const id of cluster.ids) cluster.launch(id);
    await cluster.settled();
    client = cluster.client({ timeoutMs: 60_000 });
  }, 600_000);
  afterAll(() => cluster?.stop());

  /** The digests cover the keys, and these counts show that each replica failed the same calls. */
  async function expectOneOutcome() {
    await expectOneDigest(cluster);
    const errorsOf = async (id) => {
      const response = await fetch(`http://127.0.0.1:${httpBase + id}/metrics`, {
        signal: AbortSignal.timeout(10_000),
      });
      return (await response.text()).match(/^psmr_procedure_errors_total.*/gm);
    };
    const [first, ...others] = await Promise.all(cluster.ids.map(errorsOf));
    expect(others).toEqual([first, first]);
  }

  test('every runaway fails alike and changes nothing, with seed 3', SLOW, async () => {
    const random = new Random(3);
    const bodies = runaways((count) => random.integer(0, count - 1));
    await client.deploy(bundleOf(moduleOf(bodies, 10)));
    for (const [i, body] of bodies.entries()) {
      expect((await failureOf(client.call(`p${i}`))).code, body).toBe('OUT_OF_FUEL');
    }
    expect(await client.get('w/first')).toBeUndefined();
    await expectOneOutcome();
  });

  test('calls on either side of their budget end alike', SLOW, async () => {
    const body = `let text = '';
      for (let i = 0; i < args; i++) text += JSON.stringify([...new Set([i, 1])].map(String)).replace(/\\d/g, 'x').length;
      tx.put('edge/' + args, text);`;
    const source = `exports.edge = { fuelMs: 2, keys: (args) => ({ write: ['edge/' + args] }), run(tx, args) { ${body} } };`;
    let [low, high] = [1, 4096];
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      // A deploy ends any ban.
      await client.deploy(bundleOf(source));
      if (
        await client.call('edge', middle).then(
          () => true,
          () => false,
        )
      )
        low = middle;
      else high = middle;
    }
    expect(low).toBeGreaterThan(10);
    await expectOneOutcome();
  });

  test.each([
    'const down = (n) => n && down(n - 1) + 1;',
    "const down = (n) => (n ? 'a'.replace(/a/, () => down(n - 1)) : 'z');",
    'const down = (n) => JSON.stringify({ toJSON: () => n && down(n - 1).length });',
    'const sum = (x, ...rest) => (rest.length ? x + sum(...rest) : x), down = (n) => sum(...Array(n).keys());',
  ])('the deepest that %s can go is the same everywhere', SLOW, async (down) => {
    await client.deploy(
      bundleOf(`${down} exports.deep = { run(tx, n) { down(n); tx.put('deep/' + n, ''); } };`),
    );
    for (let n = 100; n < 20_000; n = Math.ceil(1.2 * n)) {
      if (
        !(await client.call('deep', n).then(
          () => true,
          () => false,
        ))
      )
        break;
    }
    await expectOneOutcome();
  });

  test('an endless read fails within the default budget, and nothing else does', SLOW, async () => {
    await client.deploy(bundleOf('exports.stare = { keys: () => ({}), run() { for (;;); } };'));
    const stare = failureOf(client.call('stare'));
    const writer = cluster.client({ timeoutMs: 60_000 });
    for (let i = 0; i < 20; i++) await writer.put('beside', `${i}`);
    expect((await stare).code).toBe('OUT_OF_FUEL');
    await expectOneDigest(cluster);
  });

  test(
    'a burst of runaways is cut short, and a keys that allocates ends no leader',
    SLOW,
    async () => {
      await client.deploy(
        bundleOf(`exports.spin = { fuelMs: 200, keys: () => ({ write: ['k'] }), run() { for (;;); } };
        exports.wide = { keys: ({ n }) => ({ read: new Array(n).fill('k') }), run() {} };`),
      );
      const errors = await Promise.all(
        Array.from({ length: 1000 }, () => failureOf(client.call('spin'))),
      );
      expect(
        errors.filter(({ message }) => !message.includes('refuses it for a while')),
      ).toHaveLength(3);
      expect((await failureOf(client.call('wide', { n: 1e9 }))).code).toBe('OUT_OF_FUEL');
      await expectOneDigest(cluster);
    },
  );

  test(
    'NaN has the same bytes on a warm replica and on one that has just started',
    SLOW,
    async () => {
      await client.deploy(
        bundleOf(`exports.nan = { keys: () => ({ write: ['nan'] }), run(tx, zero) {
        const view = new DataView(new ArrayBuffer(8));
        for (let i = 0; i < 2000; i++) view.setFloat64(0, (zero / zero) * -1);
        tx.put('nan', new Uint8Array(view.buffer));
      } };`),
      );
      await Promise.all(Array.from({ length: 300 }, () => client.call('nan', 0)));
      await cluster.kill(1);
      cluster.launch(1);
      await client.call('nan', 0);
      expect((await client.get('nan')).toString('hex')).toBe('7ff8000000000000');
      await expectOneDigest(cluster);
    },
  );

  test('libraries load everywhere, as a module of their own', SLOW, async () => {
    const file = new URL(
      '../../../packages/sdk/test/procedures/fixtures/libraries.ts',
      import.meta.url,
    );
    await client.deploy(file, { module: 'users' });
    expect((await client.call('tag', { email: 'a@example.com', tags: [] }))[1].tags).toEqual([
      'new',
    ]);
    await expectOneDigest(cluster);
    expect(await cluster.command('procedures').output()).toMatch(/^tag +users +[0-9a-f]{16}$/m);
    await cluster.command('undeploy', '--module', 'users').output();
    expect((await failureOf(client.call('tag'))).code).toBe('NO_SUCH_PROCEDURE');
  });

  test(
    "the command line warns of state, refuses a number that JSON would change, and the leader's log has lines",
    SLOW,
    async () => {
      const source = `let calls: number = 0;
      export const echo = { keys: () => ({}), run(_: unknown, args: unknown) {
        console.log('call', ++calls);
        if (!args) throw Object.assign(new Error('Café'), { code: 'NONE', data: [1] });
        return args;
      } };`;
      const deployed = await cluster.command(
        'deploy',
        fileOf('.TS', Buffer.from(`\ufeff${source}`, 'utf16le')),
      ).ended;
      expect(deployed).toMatchObject({
        code: 0,
        stderr: expect.stringMatching(/^warning: \S+:3: .* variable calls;/),
      });
      const latin = await cluster.command('deploy', fileOf('.ts', Buffer.from(source, 'latin1')))
        .ended;
      expect(latin).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(':4: the file is not UTF-8'),
      });
      const large = await cluster.command('call', 'echo', '{"id":1234567890123456789}').ended;
      expect(large).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('cannot hold 1234567890123456789'),
      });

      expect(await failureOf(client.call('echo'))).toMatchObject({
        code: 'PROCEDURE_FAILED',
        cause: { code: 'NONE', data: [1] },
      });
      const released = new (await (await releasedBuild()).sdk()).Client({
        cluster: cluster.addresses,
      });
      onTestFinished(() => released.close());
      expect(await failureOf(released.call('echo'))).toMatchObject({
        code: 'PROCEDURE_FAILED',
        message: 'echo: Café',
      });
      const leader = cluster.program(await cluster.leader());
      await logged(leader, '.TS:3: call 1');
      await logged(leader, '.TS:4 failed: Café');
    },
  );

  test('top names the hot key and its procedure, and needs the admin token', SLOW, async () => {
    await client.deploy(
      bundleOf(
        `exports.count = { keys: (n) => ({ write: ['hot', 'cold/' + n] }), run() { for (let i = 0; i < 1e5; i++); } };`,
      ),
    );
    const top = cluster.command('top', '--count', '2');
    for (let n = 0; top.alive; )
      await Promise.all(Array.from({ length: 64 }, () => client.call('count', n++)));
    expect(await top.output()).toMatch(/% {2}key +hot\n.*% {2}procedure +count\n/);
    expect(
      (await failureOf(cluster.client({ token: undefined }).execute({ op: 'top' }))).code,
    ).toBe('FORBIDDEN');
  });
});

test(
  'calls that the release logged replay to the same state, and a stuck one makes a replica unready',
  SLOW,
  async () => {
    const httpPort = await freePorts();
    const cluster = await LocalCluster.start({
      build: await releasedBuild(),
      size: 1,
      args: [...LIGHT, '--http-port', `${httpPort}`],
    });
    onTestFinished(() => cluster.stop());
    const client = cluster.client();
    // Metered, this would run out of fuel, and would not find `globalThis` frozen as it loads.
    await client.deploy(
      bundleOf(`const frozen = Object.isFrozen(globalThis);
      exports.mix = { fuelMs: 0.01, keys: (n) => ({ read: ['k0'], write: ['k' + (n % 7)] }), run(tx, n) {
        let sum = 0;
        for (let i = 0; i < 1e5; i++) sum += i * n;
        if (n === 199) (function down(left) { if (left > 0) down(left - 1); })(1e5);
        if (n % 5 === 0) throw Object.assign(new Error('no'), { code: 'FIFTH' });
        tx.put('k' + (n % 7), [frozen, sum, tx.random(), Date.now(), tx.get('k0')?.length, new Error('e').stack].join());
      } };
      exports.spin = { keys: () => ({}), run() { for (;;); } };`),
    );
    await Promise.allSettled(Array.from({ length: 200 }, (_, n) => client.call('mix', n)));
    const digest = await expectOneDigest(cluster);
    await cluster.kill(1);
    cluster.host(1).build = currentBuild;
    cluster.launch(1);
    // It leads before it has chosen the end of its log again, and a read waits for that.
    await client.get('k0');
    expect(await expectOneDigest(cluster)).toBe(digest);
    expect(cluster.program(1).stderr).not.toContain('snapshot');
    expect(await client.procedures()).toMatchObject([
      { metered: false, procedures: ['mix', 'spin'] },
    ]);

    client.call('spin').catch(() => {});
    await until('the replica is not ready', async () => {
      const response = await fetch(`http://127.0.0.1:${httpPort}/readyz`, {
        signal: AbortSignal.timeout(10_000),
      });
      return (
        response.status === 503 && (await response.text()).includes('a command has not returned')
      );
    });
  },
);
