import { expect, onTestFinished, test } from 'vitest';
import { freePorts, LIGHT, LocalCluster, until } from './harness.js';

const MiB = 1024 * 1024;
const inLanes = (count, work) => Promise.all(Array.from({ length: count }, work));

async function gauge(port, name) {
  const signal = AbortSignal.timeout(10_000);
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`, { signal })).text();
  return Number(new RegExp(`^psmr_${name} (.*)`, 'm').exec(text)[1]);
}

/** Writes values of this size until the store refuses one, and returns their keys. */
async function fill(client, valueBytes) {
  const value = Buffer.alloc(valueBytes, 1);
  const keys = [];
  let next = 0;
  await inLanes(Math.min(256, (4 * MiB) / valueBytes), async () => {
    for (;;) {
      const key = `${valueBytes}:${next++}`;
      const refusal = await client.put(key, value).catch((error) => error);
      if (refusal) return expect(refusal.code).toBe('STORE_FULL');
      keys.push(key);
    }
  });
  return keys;
}

test.runIf(process.platform === 'linux')(
  'a replica that is refilled with ever larger values stays under twice its limit',
  async () => {
    const port = await freePorts();
    const cluster = await LocalCluster.start({
      size: 1,
      args: [...LIGHT, '--max-memory', '256MiB', '--http-port', `${port}`],
    });
    onTestFinished(() => cluster.stop());
    const client = cluster.client({ timeoutMs: 60_000 });
    for (const valueBytes of [4096, 16_384, 131_072, 524_288]) {
      const keys = await fill(client, valueBytes);
      expect(keys.length * valueBytes).toBeGreaterThan(200 * MiB);
      const doomed = keys.filter((_, i) => i % 20 !== 0);
      await Promise.all(doomed.map((key) => client.del(key)));
      // A snapshot that is being written keeps the deleted values, and they count towards the limit.
      await until('their room is free', async () => (await gauge(port, 'store_bytes')) < 56 * MiB);
    }
    expect(cluster.program(1).memoryBytes('peak')).toBeLessThan(512 * MiB);
  },
  120_000,
);
