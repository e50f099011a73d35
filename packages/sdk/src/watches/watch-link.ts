import {
  type EventsMessage,
  eventKinds,
  InputError,
  limits,
  Reader,
  type ReplicaMessage,
  type ReplicaReport,
  revisions,
  type WatchMessage,
  Writer,
} from '@psmr/core';
import { type Greeting, leaderIn, ReplicaConnection } from '../connection/replica-connection.js';
import { type Failure, failureOf } from '../errors.js';
import type { Settings } from '../options.js';
import type { Change, Subscription } from './subscription.js';

const BEAT_MS = 250;
const IDLE_BEATS_MAX = 20;
const MESSAGE_BYTES = 1024 * 1024;

export interface LinkListener {
  onMembers(addresses: unknown): void;
  onServing(link: WatchLink): void;
  /** These are no longer the link's. */
  onRefused(link: WatchLink, subscriptions: readonly Subscription[], failure: Failure): void;
  /** Nothing follows. `late` says that the replica may only have been slow. */
  onDown(link: WatchLink, subscriptions: readonly Subscription[], end: LinkEnd): void;
}

export interface LinkEnd {
  readonly failure: Failure;
  readonly late?: boolean;
  readonly leader?: string | undefined;
}

export interface LinkPace {
  readonly delayMs: number;
  /** For the greeting, and for any later silence. */
  readonly patienceMs: number;
}

/** One connection that carries watches. It ends when it fails, falls silent, or has long been idle. */
export class WatchLink {
  readonly address: string;
  /** The address by which the cluster knows this replica, once it has said so. */
  memberAddress: string;
  private readonly settings: Settings;
  private readonly listener: LinkListener;
  private readonly patienceMs: number;
  private readonly subscriptions = new Map<number, Subscription>();
  private readonly unsent = new Set<Subscription>();
  private unwanted: number[] = [];
  private awaitedSlot = 0;
  private connection: ReplicaConnection | undefined;
  private pieces: Uint8Array[] = [];
  private cancelTimer: () => void;
  private phase: 'opening' | 'open' | 'closed' = 'opening';
  private flushDue = false;
  private lastId = 0;
  /** Silence is counted in beats, so a stall of this process does not add to it. */
  private silentBeats = 0;

  constructor(settings: Settings, address: string, pace: LinkPace, listener: LinkListener) {
    this.settings = settings;
    this.address = this.memberAddress = address;
    this.listener = listener;
    this.patienceMs = pace.patienceMs;
    this.cancelTimer = settings.runtime.after(pace.delayMs, () => {
      const onGreeting = (greeting: Greeting): void => this.onGreeting(greeting);
      const options = { address, attach: false, deadlineMs: pace.patienceMs, onGreeting };
      this.connection = new ReplicaConnection(settings, options);
    });
  }

  add(subscription: Subscription): void {
    if (this.subscriptions.size === 0) this.silentBeats = 0;
    subscription.link = this;
    subscription.id = ++this.lastId;
    this.subscriptions.set(subscription.id, subscription);
    this.unsent.add(subscription);
    this.flushSoon();
  }

  remove(subscription: Subscription): void {
    subscription.link = undefined;
    this.subscriptions.delete(subscription.id);
    if (this.unsent.delete(subscription)) return;
    this.unwanted.push(subscription.id);
    this.flushSoon();
  }

  /** Asks to hear at once when the watches have reached that revision. */
  hurry(revision: bigint): void {
    this.awaitedSlot = Math.max(this.awaitedSlot, revisions.positionOf(revision).slot);
    this.flushSoon();
  }

  close(): void {
    this.phase = 'closed';
    this.cancelTimer();
    this.connection?.close();
  }

  private onGreeting(greeting: Greeting): void {
    if (greeting.kind === 'failed') this.end(greeting);
    else if (greeting.kind === 'redirect')
      this.end({ failure: this.unreachable('is not ready'), ...greeting });
    else this.onOpen(greeting.connection, greeting.report);
  }

  private onOpen(connection: ReplicaConnection, report: ReplicaReport): void {
    this.memberAddress =
      report.membership.members.find(({ id }) => id === report.id)?.address ?? this.address;
    this.listener.onMembers(report.membership.members.map(({ address }) => address));
    if (report.levelMax === undefined) {
      const message = `replica ${report.id} runs a release that has no watches; upgrade it`;
      this.end({ failure: { code: 'LEVEL_TOO_LOW', message } });
      return;
    }
    connection.listener = {
      onMessage: (message) => this.onMessage(message),
      onProgress: () => {
        this.silentBeats = 0;
      },
      onDrain: () => this.flush(),
      onClose: (error) =>
        this.end({ failure: error ? failureOf(error) : this.unreachable('closed the connection') }),
    };
    this.phase = 'open';
    this.beat();
    this.flush();
  }

  private readonly beat = (): void => {
    const beatsMax = this.subscriptions.size > 0 ? this.patienceMs / BEAT_MS : IDLE_BEATS_MAX;
    if (this.silentBeats++ > beatsMax)
      this.end({ failure: this.unreachable('has fallen silent'), late: true });
    else this.cancelTimer = this.settings.runtime.after(BEAT_MS, this.beat);
  };

  private flushSoon(): void {
    if (this.flushDue || this.phase !== 'open') return;
    this.flushDue = true;
    queueMicrotask(() => this.flush());
  }

  private flush(): void {
    const stream = this.phase === 'open' ? this.connection?.stream : undefined;
    const list = new Writer();
    this.flushDue = false;
    if (!stream) return;
    for (const id of this.unwanted) list.uint(id);
    if (list.length > 0) stream.send(['unwatch', list.take()] satisfies WatchMessage);
    this.unwanted = [];
    while ((this.unsent.size > 0 || this.awaitedSlot > 0) && !stream.congested) {
      this.pack(list);
      stream.send([
        'watch',
        list.take(),
        this.unsent.size === 0 ? this.awaitedSlot : 0,
      ] satisfies WatchMessage);
      if (this.unsent.size === 0) this.awaitedSlot = 0;
    }
  }

  private pack(list: Writer): void {
    let count = 0;
    for (const subscription of this.unsent) {
      if (count++ === limits.commandsPerMessageMax || list.length > MESSAGE_BYTES) return;
      const { id, ends, after } = subscription;
      this.unsent.delete(subscription);
      list.uint(id);
      list.bin(ends.from);
      if (ends.to) list.bin(ends.to);
      else list.nil();
      if (after === undefined) list.nil();
      else list.bigint(after);
    }
  }

  private onMessage(message: ReplicaMessage | EventsMessage): void {
    this.silentBeats = 0;
    if (message[0] === 'members') this.listener.onMembers(message[1]);
    else if (message[0] === 'redirect') {
      this.end({ failure: this.unreachable('is cut off or behind'), leader: leaderIn(message) });
    } else if (message[0] === 'events') {
      if (!(message[1] instanceof Uint8Array))
        throw new InputError('MALFORMED', 'events must be bytes');
      this.pieces.push(message[1]);
      if (message[2] === true) return;
      const list = new Reader(this.pieces.length === 1 ? message[1] : Buffer.concat(this.pieces));
      this.pieces = [];
      while (!list.done && this.phase === 'open') this.onItem(list);
    }
  }

  private onItem(list: Reader): void {
    list.arrayLength();
    const kind = list.uint();
    if (kind === eventKinds.progress) {
      const [lastId, revision] = [list.uint(), list.bigint()];
      this.listener.onServing(this);
      for (const subscription of this.subscriptions.values()) {
        if (subscription.id <= lastId) subscription.onProgress(revision);
      }
      return;
    }
    const concerned: Subscription[] = [];
    for (let left = list.arrayLength(); left > 0; left--) {
      const subscription = this.subscriptions.get(list.uint());
      if (subscription) concerned.push(subscription);
    }
    if (kind === eventKinds.event) {
      const revision = list.bigint();
      // The copy lets go of the frame, which holds other watches' events.
      const bytes = list.binCopy();
      const event = { revision, changes: changesIn(bytes) };
      for (const subscription of concerned) subscription.onEvent(event, bytes.length);
    } else if (kind === eventKinds.started) {
      const revision = list.bigint();
      for (const subscription of concerned) subscription.onProgress(revision);
    } else if (kind === eventKinds.ended) {
      for (const subscription of concerned) this.subscriptions.delete(subscription.id);
      this.listener.onRefused(this, concerned, { code: list.string(), message: list.string() });
    } else throw new InputError('MALFORMED', `an event list holds the unknown kind ${kind}`);
  }

  private end(how: LinkEnd): void {
    if (this.phase === 'closed') return;
    this.close();
    this.listener.onDown(this, [...this.subscriptions.values()], how);
  }

  private unreachable(why: string): Failure {
    return { code: 'UNREACHABLE', message: `${this.address} ${why}` };
  }
}

function changesIn(bytes: Buffer): Change[] {
  const input = new Reader(bytes);
  const next = (): Buffer => bytes.subarray(input.bin(), input.at);
  const changes: Change[] = [];
  while (!input.done) changes.push({ key: next(), value: input.nil() ? undefined : next() });
  return changes;
}
