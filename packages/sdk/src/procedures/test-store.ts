import { AccessSet, InputError, type LogPosition, Reader, Writer } from '@psmr/core';
import { KvStore, type ProcedureLogLine } from '@psmr/kvstore';
import {
  type Bytes,
  type Command,
  type Result,
  readResult,
  writeCommand,
} from '@psmr/kvstore/commands';
import { causeIn, RequestError } from '../errors.js';
import { bundleProcedures } from './bundle.js';
import type { AnyProcedures, CallParameters, NameIn, ResultOf } from './procedure.js';

const CAPACITY_BYTES = 256 * 1024 * 1024;
/** What one call prints beyond this is dropped. */
const LINES_MAX = 1000;
/** To the store, calls are this far apart, so that it refuses none for what earlier ones did. */
const HOUR_MS = 3_600_000;

/**
 * Runs procedures in this process, through the same store as a replica. Each call also runs on a
 * twin that has just loaded the code, and fails as `NOT_DETERMINISTIC` if the two differ: that is
 * how state kept outside the store shows. What procedures print goes to the console.
 */
export class TestStore<File = AnyProcedures> {
  /** Log time. It moves only when you move it. */
  timeMs = Date.UTC(2030, 0, 1);
  private readonly store = new KvStore({
    capacityBytes: CAPACITY_BYTES,
    procedureLogLines: LINES_MAX,
  });
  private readonly twin = new KvStore({ capacityBytes: CAPACITY_BYTES, procedureLogLines: 0 });
  private readonly access = new AccessSet();
  /** One line for each top-level variable that a call can change. */
  readonly warnings: readonly string[];
  /** The deploy, as a leader would log it. */
  private readonly installation: Uint8Array;
  private slot = 0;

  static async load<File = AnyProcedures>(file: string | URL): Promise<TestStore<File>> {
    return new TestStore(await bundleProcedures(file, { sourceMap: true }));
  }

  private constructor(bundle: string) {
    const deploy = { op: 'deploy', bundle } as const;
    this.warnings = this.execute(deploy).warnings ?? [];
    this.installation = this.twin.admit(new Reader(encode(deploy)), { admin: true })!;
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
    this.twin.execute(new Reader(this.installation), new Writer(), {
      timeMs: 0,
      slot: 0,
      offset: 0,
    });
  }

  private execute<C extends Command>(command: C): Result<C> {
    const bytes = encode(command);
    const position = { timeMs: this.timeMs, slot: ++this.slot, offset: 0 };
    const outcome = this.run(this.store, bytes, position);
    const other = this.run(this.twin, bytes, position);
    const lines = this.store.takeProcedureLog();
    for (const line of lines)
      if (!line.code) console.log(`${line.place ?? line.procedure}: ${line.text}`);
    const agree =
      spelled(outcome) === spelled(other) &&
      this.store.summary().digest === this.twin.summary().digest;
    if (!agree) {
      const message =
        'freshly loaded code does something else, so replicas would disagree; keep no state outside the store';
      throw new RequestError('NOT_DETERMINISTIC', message, 'unknown');
    }
    if (outcome instanceof InputError)
      throw refusal(
        outcome,
        lines.findLast(({ code }) => code),
      );
    return readResult(command, new Reader(outcome));
  }

  private run(store: KvStore, bytes: Uint8Array, position: LogPosition): Buffer | InputError {
    try {
      const admitted =
        store.admit(new Reader(bytes), { admin: true, monotonicMs: this.slot * HOUR_MS }) ?? bytes;
      // In a cluster `keys` may run on another thread, and can leave nothing for `run`.
      if (store === this.twin && admitted !== bytes && this.installation) this.reloadTwin();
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

function spelled(outcome: Buffer | InputError): string {
  return outcome instanceof InputError ? `${outcome} ${outcome.details}` : `${outcome}`;
}

/** Its message is the one that a client would get, so the procedure's line goes at the top of its stack. */
function refusal({ code, message, details }: InputError, line?: ProcedureLogLine): RequestError {
  const error = new RequestError(code, message, 'not-applied', causeIn(details));
  if (line?.place)
    error.stack = error.stack?.replace(
      '\n    at ',
      () => `\n    at ${line.procedure} (${line.place})\n    at `,
    );
  return error;
}
