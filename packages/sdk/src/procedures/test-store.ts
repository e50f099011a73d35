import { AccessSet, InputError, type LogPosition, Reader, Writer } from '@psmr/core';
import { KvStore } from '@psmr/kvstore';
import {
  type Bytes,
  type Command,
  type Result,
  readResult,
  writeCommand,
} from '@psmr/kvstore/commands';
import { RequestError } from '../errors.js';
import { bundleProcedures } from './bundle.js';
import type { AnyProcedures, CallParameters, NameIn, ResultOf } from './procedure.js';

const CAPACITY_BYTES = 256 * 1024 * 1024;

/**
 * Runs procedures in this process, through the same store as a replica. Each call also runs on a
 * twin that has just loaded the code, and fails as `NOT_DETERMINISTIC` if the two differ: that is
 * how state kept outside the store shows.
 */
export class TestStore<File = AnyProcedures> {
  /** Log time. It moves only when you move it. */
  timeMs = Date.UTC(2030, 0, 1);
  private readonly store = new KvStore({ capacityBytes: CAPACITY_BYTES });
  private readonly twin = new KvStore({ capacityBytes: CAPACITY_BYTES });
  private readonly access = new AccessSet();
  private readonly bundle: string;
  private slot = 0;

  static async load<File = AnyProcedures>(file: string | URL): Promise<TestStore<File>> {
    return new TestStore(await bundleProcedures(file));
  }

  private constructor(bundle: string) {
    this.bundle = bundle;
    this.execute({ op: 'deploy', bundle });
  }

  /** Throws the `RequestError` that a client would get. */
  call<Name extends NameIn<File>>(
    name: Name,
    ...[args]: CallParameters<File[Name]>
  ): ResultOf<File[Name]> {
    this.reloadTwin();
    return this.execute({ op: 'call', name, args }) as ResultOf<File[Name]>;
  }

  get(key: Bytes): Buffer | undefined {
    return this.execute({ op: 'get', key });
  }

  put(key: Bytes, value: Bytes): void {
    this.execute({ op: 'put', key, value });
  }

  private reloadTwin(): void {
    const deploy = encode({ op: 'deploy', bundle: this.bundle });
    this.twin.execute(new Reader(deploy), new Writer(), { timeMs: 0, slot: 0, offset: 0 });
  }

  private execute<C extends Command>(command: C): Result<C> {
    const bytes = encode(command);
    const position = { timeMs: this.timeMs, slot: ++this.slot, offset: 0 };
    const outcome = this.run(this.store, bytes, position);
    const other = this.run(this.twin, bytes, position);
    const agree =
      String(outcome) === String(other) &&
      this.store.summary().digest === this.twin.summary().digest;
    if (!agree) {
      const message =
        'freshly loaded code does something else, so replicas would disagree; keep no state outside the store';
      throw new RequestError('NOT_DETERMINISTIC', message, 'unknown');
    }
    if (outcome instanceof InputError) throw refusal(outcome);
    return readResult(command, new Reader(outcome));
  }

  private run(store: KvStore, bytes: Uint8Array, position: LogPosition): Buffer | InputError {
    try {
      const admitted = store.admit(new Reader(bytes), { admin: true }) ?? bytes;
      // In a cluster `keys` runs on the leader's main thread, and can leave nothing for `run`.
      if (store === this.twin && admitted !== bytes) this.reloadTwin();
      this.access.clear();
      store.access(new Reader(admitted), this.access);
      const reply = new Writer();
      store.execute(new Reader(admitted), reply, position);
      return reply.written();
    } catch (error) {
      if (error instanceof InputError) return error;
      throw error;
    }
  }
}

function encode(command: Command): Uint8Array {
  const writer = new Writer();
  try {
    writeCommand(writer, command);
  } catch (error) {
    throw error instanceof InputError ? refusal(error) : error;
  }
  return writer.written();
}

function refusal({ code, message }: InputError): RequestError {
  return new RequestError(code, message, 'not-applied');
}
