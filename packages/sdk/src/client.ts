import {
  type Bytes,
  type Command,
  type Deployment,
  isReadOnly,
  type Result,
  readResult,
  type Transaction,
  type TransactionResult,
  writeCommand,
} from '@psmr/kvstore/commands';
import type { Codec } from './codec.js';
import { MachineClient } from './machine-client.js';
import type { ClientOptions, RequestOptions } from './options.js';
import type { AnyProcedures, CallParameters, NameIn, ResultOf } from './procedures/procedure.js';

const codec: Codec<Command, unknown> = {
  write: writeCommand,
  isReadOnly,
  read: readResult,
  // The store refuses an empty command.
  filler: new Uint8Array(0),
  endsMessage: ({ op }) => op === 'deploy',
};

export interface PutOptions extends RequestOptions {
  /** The key expires this long after the write is logged. Without it, the key never does. */
  readonly ttlMs?: number;
}

/**
 * A client of the key-value store. A string, as a key or a value, stands for its UTF-8. For typed
 * calls, give it the type of the procedures file: `new Client<typeof import('./bank.js')>(…)`.
 */
export class Client<File = AnyProcedures> extends MachineClient<Command, unknown> {
  constructor(options: ClientOptions) {
    super(options, codec);
  }

  override execute<C extends Command>(command: C, options?: RequestOptions): Promise<Result<C>> {
    return super.execute(command, options) as Promise<Result<C>>;
  }

  get(key: Bytes, options?: RequestOptions): Promise<Buffer | undefined> {
    return this.execute({ op: 'get', key }, options);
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

  txn(transaction: Transaction, options?: RequestOptions): Promise<TransactionResult> {
    return this.execute({ ...transaction, op: 'txn' }, options);
  }

  /**
   * Replaces all procedures with those of a file, or of a bundle from `bundleProcedures`. Needs the
   * admin token. Wait for it before calling what it adds.
   */
  async deploy(
    code: string | URL | { readonly bundle: string },
    options?: RequestOptions,
  ): Promise<Deployment> {
    const bundle =
      typeof code === 'string' || code instanceof URL
        ? await (await import('./procedures/bundle.js')).bundleProcedures(code)
        : code.bundle;
    return this.execute({ op: 'deploy', bundle }, options);
  }

  /** Runs a procedure, atomically. Its arguments and its result travel as JSON. */
  call<Name extends NameIn<File>>(
    name: Name,
    ...[args, options]: CallParameters<File[Name], [options?: RequestOptions]>
  ): Promise<ResultOf<File[Name]>> {
    return this.execute({ op: 'call', name, args }, options) as Promise<ResultOf<File[Name]>>;
  }

  /** In no useful order. A key that exists from the first page to the last comes exactly once. */
  async *scan(
    prefix?: Bytes,
    options?: RequestOptions,
  ): AsyncGenerator<{ key: Buffer; value: Buffer }> {
    let cursor = 0;
    do {
      const page = await this.execute({ op: 'scan', prefix, cursor }, options);
      yield* page.entries;
      cursor = page.cursor;
    } while (cursor !== 0);
  }
}
