import { statSync } from 'node:fs';
import {
  type AnyOperation,
  type Bytes,
  type Command,
  type DelRangeResult,
  type DeployedModule,
  type Deployment,
  type Entry,
  endsOf,
  isReadOnly,
  type Range,
  type RangeEntry,
  type RangeOptions,
  type RangeResult,
  type Result,
  readResult,
  type Transaction,
  type TransactionResult,
  writeCommand,
} from '@psmr/kvstore/commands';
import type { Codec } from './codec.js';
import { RequestError } from './errors.js';
import { Leases } from './locks/leases.js';
import {
  type Hold,
  type Holder,
  type HoldOptions,
  type Lock,
  type LockOptions,
  Locks,
} from './locks/locks.js';
import type { Execute } from './locks/renewals.js';
import { MachineClient } from './machine-client.js';
import type { ClientOptions, RequestOptions } from './options.js';
import type { AnyProcedures, CallParameters, NameIn, ResultOf } from './procedures/procedure.js';
import { Dispatcher } from './requests/dispatcher.js';
import { InitialState } from './watches/initial-state.js';
import { Subscription } from './watches/subscription.js';
import type { WatchOptions, WatchTarget } from './watches/target.js';
import type { Watch } from './watches/watch.js';

const codec: Codec<Command, unknown> = {
  write: writeCommand,
  isReadOnly,
  read: readResult,
  // The store refuses an empty command.
  filler: new Uint8Array(0),
  endsMessage: ({ op }) => op === 'deploy' || op === 'undeploy',
};

const PAGE_ENTRIES = 1000;
/** A short time to live must not be spent waiting on a leader that has been replaced. */
const RENEWAL_SUSPICION_MS = 200;

export interface DelRangeOptions extends RequestOptions {
  /** A range that holds every key, such as the empty prefix, is refused without this. */
  readonly all?: boolean;
}

export interface DeployOptions extends RequestOptions {
  /** The module to replace. Without it, that is the unnamed one. */
  readonly module?: string | undefined;
}

export interface StoreWatchOptions extends WatchOptions {
  /** The first event then holds every key of the range, even if there is none. */
  readonly initial?: boolean | undefined;
}

export interface PutOptions extends RequestOptions {
  /** The key expires this long after the write is logged. Without it, the key never does. */
  readonly ttlMs?: number;
}

/**
 * A client of the key-value store. A string, as a key or a value, stands for its UTF-8. For typed
 * calls, give it the type of the procedures file: `new Client<typeof import('./bank.js')>(…)`.
 */
export class Client<File = AnyProcedures> extends MachineClient<Command, unknown> {
  private readonly leases: Leases;
  private readonly locks: Locks;
  private renewer: Dispatcher<Command, unknown> | undefined;
  /** Serves the watches that start before this client issues another command. */
  private latestNow: Promise<bigint> | undefined;

  constructor(options: ClientOptions) {
    super(options, codec);
    const { runtime } = this.settings;
    const execute: Execute = (command) => this.execute(command);
    const renew: Execute = (command) => {
      this.renewer ??= new Dispatcher(
        { ...this.settings, seeds: this.addresses, suspicionMs: RENEWAL_SUSPICION_MS },
        codec,
      );
      return this.renewer.submit(command, undefined) as Promise<Result<typeof command>>;
    };
    this.leases = new Leases({ runtime, execute, renew });
    this.locks = new Locks({
      runtime,
      execute,
      leases: this.leases,
      watch: (...args) => this.watch(...args),
    });
  }

  override execute<C extends Command>(command: C, options?: RequestOptions): Promise<Result<C>> {
    this.latestNow = undefined;
    return super.execute(command, options) as Promise<Result<C>>;
  }

  get(key: Bytes, options?: RequestOptions): Promise<Buffer | undefined> {
    return this.execute({ op: 'get', key }, options);
  }

  /** Like `get`, with the key's revision and its time to live. */
  entry(key: Bytes, options?: RequestOptions): Promise<Entry | undefined> {
    return this.execute({ op: 'entry', key }, options);
  }

  put(key: Bytes, value: Bytes, options?: PutOptions): Promise<void> {
    return this.execute({ op: 'put', key, value, ttlMs: options?.ttlMs }, options);
  }

  /** Resolves with whether the key existed. */
  del(key: Bytes, options?: RequestOptions): Promise<boolean> {
    return this.execute({ op: 'del', key }, options);
  }

  /** Adds to a counter, which is stored as decimal text, and resolves with its new value. */
  incr(key: Bytes, by: number | bigint = 1, options?: RequestOptions): Promise<bigint> {
    return this.execute({ op: 'incr', key, by }, options);
  }

  /** Writes only if the value is `expected`, or for null if the key is absent. */
  cas(
    key: Bytes,
    expected: Bytes | null,
    value: Bytes,
    options?: RequestOptions,
  ): Promise<boolean> {
    return this.execute({ op: 'cas', key, expected, value }, options);
  }

  txn(transaction: Transaction, options?: RequestOptions): Promise<TransactionResult>;
  txn(
    transaction: Transaction<AnyOperation>,
    options?: RequestOptions,
  ): Promise<TransactionResult<Result<AnyOperation>>>;
  txn(
    transaction: Transaction<AnyOperation>,
    options?: RequestOptions,
  ): Promise<TransactionResult<Result<AnyOperation>>> {
    return this.execute({ ...transaction, op: 'txn' }, options);
  }

  /**
   * Replaces one module with the procedures of a file, or of a bundle from `bundleProcedures`. Needs the
   * admin token. Wait for it before calling what it adds.
   */
  async deploy(
    code: string | URL | { readonly bundle: string },
    options?: DeployOptions,
  ): Promise<Deployment> {
    const bundle =
      typeof code === 'string' || code instanceof URL
        ? await (await loadBundler()).bundleProcedures(code, { sourceMap: true })
        : code.bundle;
    return this.execute({ op: 'deploy', bundle, module: options?.module }, options);
  }

  /** Removes one module and its procedures. Needs the admin token. */
  undeploy(options?: DeployOptions): Promise<void> {
    return this.execute({ op: 'undeploy', module: options?.module }, options);
  }

  /** The deployed modules, in the order of their names. */
  procedures(options?: RequestOptions): Promise<DeployedModule[]> {
    return this.execute({ op: 'procedures' }, options);
  }

  /** Runs a procedure, atomically. Its arguments and its result travel as JSON. */
  call<Name extends NameIn<File>>(
    name: Name,
    ...[args, options]: CallParameters<File[Name], [options?: RequestOptions]>
  ): Promise<ResultOf<File[Name]>> {
    return this.execute({ op: 'call', name, args }, options) as Promise<ResultOf<File[Name]>>;
  }

  /**
   * The keys of a range in byte order, fetched a page at a time. Each page shows the store at one
   * moment. A key that exists from the first page to the last comes exactly once.
   */
  async *range(
    range: Range,
    options: RangeOptions & RequestOptions = {},
  ): AsyncGenerator<RangeEntry> {
    const { reverse, keysOnly, limit: wanted = Number.POSITIVE_INFINITY } = options;
    if (wanted !== Number.POSITIVE_INFINITY && !(Number.isInteger(wanted) && wanted > 0)) {
      throw new RequestError(
        'MALFORMED',
        'limit must be a whole number from 1; leave it out for no limit',
        'not-applied',
      );
    }
    let part: Range | undefined = range;
    for (let left = wanted; part && left > 0; ) {
      const limit = Math.min(left, PAGE_ENTRIES);
      const { entries, next }: RangeResult = await this.execute(
        { ...part, op: 'range', reverse, keysOnly, limit },
        options,
      );
      left -= entries.length;
      part = next && { ...endsOf(part), [reverse ? 'to' : 'from']: next };
      yield* entries;
    }
  }

  /**
   * Removes the keys of a range, and resolves with how many there were. It works in steps of up to 4,096
   * keys from the lowest on, and only each step is atomic. If it fails, earlier steps have taken effect.
   */
  async delRange(range: Range, options?: DelRangeOptions): Promise<number> {
    const step = (part: Range): Promise<DelRangeResult> =>
      this.execute({ ...part, op: 'delRange', all: options?.all }, options);
    let { removed: count, next } = await step(range);
    while (next) {
      const result = await step({ ...endsOf(range), from: next }).catch(partlyApplied);
      count += result.removed;
      next = result.next;
    }
    return count;
  }

  /** In no set order. A key that exists from the first page to the last comes exactly once. */
  async *scan(
    prefix?: Bytes,
    options?: RequestOptions,
  ): AsyncGenerator<{ key: Buffer; value: Buffer }> {
    let last: Buffer | undefined;
    try {
      for await (const { key, value } of this.range(
        { prefix: prefix === undefined ? '' : prefix },
        { signal: options?.signal },
      )) {
        last = key;
        yield { key, value };
      }
      return;
    } catch (error) {
      // A leader of the first release knows no ranges, and walks the whole store instead.
      if (!(error instanceof RequestError) || error.code !== 'MALFORMED') throw error;
    }
    let cursor = 0;
    do {
      const page = await this.execute({ op: 'scan', prefix, cursor }, options);
      yield* page.entries.filter(({ key }) => !last || key.compare(last) > 0);
      cursor = page.cursor;
    } while (cursor !== 0);
  }

  /**
   * The changes to a key or a range, one event for each transaction, in order and each once. It sees the writes
   * that this client issues after the call. It goes on across failures, unless it falls too far behind.
   */
  override watch(target: WatchTarget, options?: StoreWatchOptions): Watch {
    const { after, initial } = options ?? {};
    return this.watches.watch(target, options, async (watch, ends) => {
      if (!initial) return watch.follow(new Subscription(ends, after ?? (await this.now()), watch));
      if (after !== undefined) {
        throw new RequestError(
          'MALFORMED',
          'a watch starts either after a revision or with the initial state; give only one',
          'not-applied',
        );
      }
      const entries = async function* (client: Client<File>) {
        // The end of a watch on the longest key is too long to be the end of a range.
        if (!('key' in target)) return yield* client.range(ends);
        const value = await client.get(ends.from);
        if (value) yield { key: Buffer.from(ends.from), value };
      };
      await new InitialState(watch).read(ends, {
        now: () => this.now(),
        entries: () => entries(this),
      });
    });
  }

  /** Puts a key, and keeps it alive until it is released, or this client closes or dies. */
  hold(key: Bytes, value: Bytes, options: HoldOptions = {}): Promise<Hold> {
    return this.locks.hold(key, value, options);
  }

  /** Waits for a lock, behind those who asked earlier. The options' `signal` ends only the wait. */
  lock(name: string, options: LockOptions = {}): Promise<Lock> {
    return this.locks.lock(name, options);
  }

  /** Who has the lock now, if anybody. */
  holder(name: string): Promise<Holder | undefined> {
    return this.locks.holder(name);
  }

  /** Who has the lock now, and then each later holder. It gives undefined while the lock is free. */
  watchHolder(
    name: string,
    options: RequestOptions = {},
  ): AsyncGenerator<Holder | undefined, undefined> {
    return this.locks.watchHolder(name, options);
  }

  /** Also releases this client's locks and held keys. */
  override close(): Promise<void> {
    const close = async (): Promise<void> =>
      void (await Promise.all([super.close(), this.renewer?.close()]));
    return this.leases.close(true)?.then(close) ?? close();
  }

  /** This client's locks and held keys are left to expire. */
  override destroy(): void {
    void this.leases.close(false);
    this.renewer?.destroy();
    super.destroy();
  }

  /** Watches that are made in one go share one logged command. */
  private now(): Promise<bigint> {
    if (this.latestNow) return this.latestNow;
    const now = this.execute({ op: 'now' });
    this.latestNow = now;
    queueMicrotask(() => {
      this.latestNow = undefined;
    });
    return now;
  }
}

async function loadBundler() {
  // If the last file that Node looked at was a socket, it stops following links, and esbuild then misses its binary.
  statSync(process.execPath, { throwIfNoEntry: false });
  return import('./procedures/bundle.js');
}

function partlyApplied(error: unknown): never {
  if (!(error instanceof RequestError)) throw error;
  throw new RequestError(
    error.code,
    `${error.message}; part of the range is already removed`,
    'unknown',
  );
}
