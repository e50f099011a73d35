import type { Client } from '@psmr/sdk';

export async function submit(client: Client, job: string): Promise<void> {
  await client.put(`queue/job/${Date.now()}-${crypto.randomUUID()}`, job);
}

/** Runs jobs until the client closes. One that is not acknowledged within `ttlMs` goes to another worker. */
export async function work(client: Client, ttlMs: number, run: (job: string) => Promise<void>) {
  for await (const { changes } of client.watch({ prefix: 'queue/' }, { initial: true })) {
    for (const { key, value } of changes) {
      const [, kind, id] = key.toString().split('/');
      // Only a new job, or a claim that has gone, can mean work.
      if (kind !== (value ? 'job' : 'claim')) continue;
      const [job, claim] = [`queue/job/${id}`, `queue/claim/${id}`];
      const { succeeded, results } = await client.txn({
        conditions: [
          { key: job, exists: true },
          { key: claim, exists: false },
        ],
        commands: [
          { op: 'get', key: job },
          { op: 'put', key: claim, value: '', ttlMs },
        ],
      });
      if (!succeeded) continue;
      await run(`${results[0]}`);
      await client.txn({ commands: [job, claim].map((key) => ({ op: 'del', key })) });
    }
  }
}
