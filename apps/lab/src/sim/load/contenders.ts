import type { Client, Lock, RequestError } from '@psmr/sdk';
import type { Recorder } from './recorder.js';

const NAME = 'the lock';
const TTL_MS_MAX = 1500;

/** Programs that take turns with one lock, and write under it. Some are paused while they hold it. */
export class Contenders {
  grants = 0;
  /** How many writes were refused because their holder had lost the lock. */
  fencedOff = 0;
  private readonly recorder: Recorder;
  /** The holders that are running, and so would notice their signal. */
  private readonly awake = new Set<Lock>();
  /** The token of each write that got through, by its place among them. */
  private readonly writes = new Map<bigint, bigint>();

  constructor(recorder: Recorder) {
    const { world } = recorder.stage;
    this.recorder = recorder;
    for (let left = world.random.integer(2, 3); left > 0; left--) {
      recorder.repeat(3000, 200, ({ client }) =>
        this.takeTurn(client).catch((error: RequestError) => {
          if (!['LOCK_BUSY', 'LOST'].includes(error.code) && !recorder.isExpected(error))
            world.fail(error);
        }),
      );
    }
  }

  /** Call it once the load has stopped. */
  async finish(): Promise<void> {
    const tokens = [...this.writes].sort(([a], [b]) => Number(a - b)).map(([, token]) => token);
    const late = tokens.find((token, i) => token < (tokens[i - 1] ?? 0n));
    if (late) throw new Error(`locks: the holder of ${late} wrote after a later one had`);
    const { stage } = this.recorder;
    const client = stage.client(30_000);
    for (
      const endMs = stage.world.nowMs + 10 * TTL_MS_MAX;
      await client.holder(NAME);
      await stage.world.sleep(100)
    ) {
      if (stage.world.nowMs > endMs) throw new Error('locks: a client has left its key behind');
    }
    await client.close();
  }

  private async takeTurn(client: Client): Promise<void> {
    const { stage } = this.recorder;
    const { world } = stage;
    const ttlMs = world.random.pick([400, TTL_MS_MAX]);
    const lock = await client.lock(NAME, { ttlMs, waitMs: world.random.pick([0, 300, 3000]) });
    const rival = [...this.awake].find(({ signal }) => !signal.aborted);
    if (rival)
      world.fail(`locks: ${lock.token} was granted before the signal of ${rival.token} aborted`);
    this.grants++;
    this.awake.add(lock);
    try {
      await this.write(client, lock);
      const pauseMs = world.random.pick([10, 10, 100, 2 * ttlMs]);
      if (world.random.chance(0.3)) {
        this.awake.delete(lock);
        stage.pause(client, pauseMs);
      }
      await world.sleep(pauseMs);
      await this.write(client, lock);
    } finally {
      const released = lock.release();
      this.awake.delete(lock);
      await released;
    }
  }

  /** It pays no heed to the signal, so only the token stands in its way. */
  private async write(client: Client, { key, token }: Lock): Promise<void> {
    const { succeeded, results } = await client.txn({
      conditions: [{ key, revision: token }],
      commands: [{ op: 'incr', key: 'fenced' }],
    });
    if (succeeded) this.writes.set(results[0] as bigint, token);
    else this.fencedOff++;
  }
}
