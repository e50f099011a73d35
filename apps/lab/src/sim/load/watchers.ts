import type { Client, Entry, RequestError, Watch, WatchEvent, WatchTarget } from '@psmr/sdk';
import type { EventLog, Stream, TextChange } from '../checks/streams.js';
import type { Recorder } from './recorder.js';

const KEYS = ['w/a/1', 'w/a/2', 'w/b', 'w/c'];
const CATCH_UP_MS = 30_000;

export interface Target {
  readonly target: WatchTarget;
  covers(key: string): boolean;
}

export function prefixTarget(prefix: string): Target {
  return { target: { prefix }, covers: (key) => key.startsWith(prefix) };
}

const OWN_TARGETS: readonly Target[] = [
  prefixTarget('w/'),
  prefixTarget('w/a/'),
  { target: { key: 'w/b' }, covers: (key) => key === 'w/b' },
  { target: { from: 'w/a/2', to: 'w/c' }, covers: (key) => key >= 'w/a/2' && key < 'w/c' },
];

/** Programs that watch, some of them slowly, and a writer for them to see. */
export class Watchers {
  readonly streams: Stream[] = [];
  /** The events under `w/`, as far as the writer's results and the watches tell. */
  readonly log: EventLog = new Map();
  /** How many watches fell too far behind. */
  compacted = 0;
  private readonly recorder: Recorder;
  private readonly targets: readonly Target[];
  /** By value, the writes whose outcome is not known. */
  private readonly unknown = new Map<string, readonly TextChange[]>();
  private readonly open = new Set<Watch>();
  private readonly following: Promise<void>[] = [];
  private finishing = false;

  constructor(recorder: Recorder, moreTargets: readonly Target[], witnessed: boolean) {
    const { random } = recorder.stage.world;
    this.recorder = recorder;
    this.targets = [...OWN_TARGETS, ...moreTargets];
    recorder.repeat(3000, 150, ({ client }) =>
      Promise.all(Array.from({ length: random.integer(1, 4) }, () => this.write(client))),
    );
    const client = recorder.stage.client();
    const watching = Array.from({ length: random.integer(1, 3) }, () => this.keepWatching(client));
    // It sees every write whose outcome its own client never learns.
    if (witnessed) watching.push(this.witness(client));
    const ended = Promise.all(watching).then(() => client.close());
    this.following.push(ended.catch((error) => recorder.stage.world.fail(error)));
  }

  /** Call it once the load has stopped. Every watch that is open must then reach the end of the log. */
  async finish(): Promise<void> {
    const { stage } = this.recorder;
    const client = stage.client(CATCH_UP_MS);
    const end = await client.execute({ op: 'now' });
    await client.close();
    const endMs = stage.world.nowMs + CATCH_UP_MS;
    while ([...this.open].some(({ revision = 0n }) => revision < end)) {
      if (stage.world.nowMs > endMs)
        throw new Error('progress: a watch did not reach the end of the log');
      await stage.world.sleep(50);
    }
    this.finishing = true;
    for (const watch of this.open) watch.close();
    await Promise.all(this.following);
    for (const { revision, changes } of this.streams.flatMap(({ events }) => events)) {
      const value = changes[0]?.[1] ?? '';
      const written = this.unknown.get(value);
      if (written && !this.log.has(revision)) this.log.set(revision, written);
      this.unknown.delete(value);
    }
  }

  /** Resolves with the write's revision, if it is known. */
  private async write(client: Client): Promise<bigint | undefined> {
    const { random } = this.recorder.stage.world;
    const value = this.recorder.freshValue(random.pick([0, 0, 300]));
    const keys = [...new Set([random.pick(KEYS), random.pick(KEYS)])];
    const changes = keys.map((key) => [key, value] as const);
    const puts = keys.map((key) => ({ op: 'put', key, value }) as const);
    try {
      const { results } = await client.txn({ commands: [...puts, { op: 'entry', key: keys[0]! }] });
      const { revision } = results.at(-1) as Entry;
      this.log.set(revision, changes);
      return revision;
    } catch (error) {
      this.tolerate(error);
      if ((error as RequestError).outcome === 'unknown') this.unknown.set(value, changes);
      return undefined;
    }
  }

  private async witness(client: Client): Promise<void> {
    const { target, covers } = prefixTarget('w/');
    const stream: Stream = {
      name: 'the witness',
      covers,
      events: [],
      reached: 0n,
      after: await client.execute({ op: 'now' }),
    };
    this.streams.push(stream);
    await this.follow(
      client.watch(target, { after: stream.after }),
      stream,
      false,
      Number.POSITIVE_INFINITY,
    );
  }

  private async keepWatching(client: Client): Promise<void> {
    const { world } = this.recorder.stage;
    let last: Stream | undefined;
    do {
      const { target, covers } = world.random.pick(this.targets);
      const start = world.random.pick(['initial', 'now', last?.reached ? 'after' : 'now']);
      const stream: Stream = {
        name: `${JSON.stringify(target)} from ${start}`,
        covers,
        events: [],
        reached: 0n,
      };
      if (start === 'after') stream.after = last!.reached;
      this.streams.push(stream);
      const before = start === 'now' && this.write(client);
      const watch = client.watch(target, { after: stream.after, initial: start === 'initial' });
      const writes = before && Promise.all([before, this.write(client)]);
      await this.follow(
        watch,
        stream,
        start === 'initial',
        world.random.pick([5, 50, Number.POSITIVE_INFINITY]),
      );
      const [earliest, latest] = (await writes) || [];
      if (earliest && latest) stream.between = [earliest, latest - 1n];
      last = stream;
      await world.sleep(world.random.between(0, 200));
    } while (!this.recorder.stopping);
  }

  private async follow(
    watch: Watch,
    stream: Stream,
    initial: boolean,
    eventsMax: number,
  ): Promise<void> {
    const { world } = this.recorder.stage;
    const pauseMsMax = world.random.pick([0, 0, 20]);
    this.open.add(watch);
    if (this.finishing) watch.close();
    try {
      for await (const event of watch) {
        if (event.revision <= stream.reached)
          world.fail(`watches: ${stream.name} went back to ${event.revision}`);
        if (initial && !stream.initial) stream.initial = textOf(event);
        else stream.events.push(textOf(event));
        if (pauseMsMax > 0) await world.sleep(world.random.between(0, pauseMsMax));
        stream.reached = watch.revision!;
        if (stream.events.length === eventsMax) break;
      }
    } catch (error) {
      if ((error as RequestError).code === 'COMPACTED') this.compacted++;
      else this.tolerate(error);
    }
    stream.reached = watch.revision ?? 0n;
    this.open.delete(watch);
  }

  private tolerate(error: unknown): void {
    if (!this.recorder.isExpected(error)) this.recorder.stage.world.fail(error);
  }
}

function textOf({ revision, changes }: WatchEvent): Stream['events'][number] {
  return {
    revision,
    changes: changes.map(({ key, value }) => [
      key.toString('latin1'),
      value?.toString('latin1') ?? null,
    ]),
  };
}
