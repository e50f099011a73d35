import { storeLimits } from '@psmr/kvstore/commands';
import type { Command } from '@psmr/sdk';
import type { World } from '../world.js';
import { call } from './procedures.js';
import type { Call, Caller, Recorder } from './recorder.js';

const RECOVERY_MS_MAX = 30_000;

/** Writes new keys until it is refused, then deletes some and goes on. */
export class Filler {
  private readonly world: World;
  private readonly recorder: Recorder;
  private readonly floods: boolean;
  /** The keys that may exist. */
  private readonly keys = new Set<string>();

  /** With `floods`, it also makes bursts of small calls that each write a value of the largest size. */
  constructor(world: World, recorder: Recorder, floods: boolean) {
    this.world = world;
    this.recorder = recorder;
    this.floods = floods;
    recorder.repeat(10_000, 500, (caller) => this.burst(caller));
  }

  /** Deletes all that it wrote. The cluster must then take writes again, without help. */
  async clear(): Promise<void> {
    const { world, recorder } = this;
    const caller = recorder.caller(RECOVERY_MS_MAX);
    for (const endMs = world.nowMs + RECOVERY_MS_MAX; ; await world.sleep(200)) {
      if (world.nowMs > endMs) throw new Error('progress: room was freed, and writes still fail');
      await this.deleteAll(caller, [...this.keys]);
      const put = { op: 'put', key: 'last', value: recorder.freshValue() } as const;
      if (this.keys.size === 0 && (await recorder.issue(caller, put)).outcome === 'ok') break;
    }
    await caller.client.close();
  }

  private async burst(caller: Caller): Promise<void> {
    const { random } = this.world;
    const flooding = this.floods && random.chance(0.5);
    const length = random.integer(1, flooding ? 30 : 6);
    const calls = await Promise.all(Array.from({ length }, () => this.write(caller, flooding)));
    if (!calls.some(lackedRoom) || random.chance(0.5)) return;
    await this.deleteAll(caller, [...this.keys].slice(0, random.integer(1, this.keys.size)));
  }

  private async write(caller: Caller, flooding: boolean): Promise<Call> {
    const { recorder, world } = this;
    const { valueBytesMax } = storeLimits;
    const tag = recorder.freshValue();
    const key = `fill/${tag}`;
    const command: Command = flooding
      ? call('flood', { tag, key, bytes: valueBytesMax })
      : { op: 'put', key, value: tag.padEnd(world.random.integer(1, valueBytesMax / 4), '.') };
    const written = await recorder.issue(caller, command);
    if (written.outcome !== 'not-applied') this.keys.add(key);
    return written;
  }

  private async deleteAll(caller: Caller, keys: readonly string[]): Promise<void> {
    const deleteOne = async (key: string): Promise<void> => {
      const deleted = await this.recorder.issue(caller, { op: 'del', key });
      if (lackedRoom(deleted)) throw new Error('exhaustion: a delete was refused for lack of room');
      if (deleted.outcome === 'ok') this.keys.delete(key);
    };
    await Promise.all(keys.map(deleteOne));
  }
}

function lackedRoom({ code }: Call): boolean {
  return code === 'STORE_FULL' || code === 'DISK_FULL';
}
