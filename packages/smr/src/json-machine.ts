import { createHash } from 'node:crypto';
import {
  type AccessSet,
  InputError,
  type LogPosition,
  PsmrError,
  type Publisher,
  type Reader,
  type StateMachine,
  type Writer,
} from '@psmr/core';

// A command is `[FORMAT, readOnly, JSON text]`, and a reply is JSON text, or empty for undefined.
// A snapshot is one chunk: the byte FORMAT, then the state's JSON text.
const FORMAT = 1;
const STATE_BYTES_MAX = 1024 * 1024;
/** Far below what overflows a stack, which would happen at a different depth on each replica. */
const DEPTH_MAX = 64;

export interface JsonMachineOptions<State extends object, Command> {
  /** The same on every replica. */
  readonly initial: State;
  /**
   * Changes `state` in place and returns the reply. If it throws, the command is refused and nothing
   * changes. It must depend on its arguments alone: no clock, no chance and no I/O.
   *
   * A write may `publish` to those who watch that key. They get the value as JSON text.
   */
  apply(
    state: State,
    command: Command,
    position: LogPosition,
    publish: (key: string, value?: unknown) => void,
  ): unknown;
}

/**
 * A small state machine from one function, for clients that use `jsonCodec` of `@psmr/sdk`.
 *
 * The state is kept as JSON text and parsed afresh for each command. That makes a command atomic,
 * and a restored replica the same as one that never stopped, at a cost that grows with the state.
 */
export function jsonMachine<State extends object, Command>(
  options: JsonMachineOptions<State, Command>,
): StateMachine {
  let stateText = stateTextOf(options.initial);
  return {
    access(command: Reader, access: AccessSet): void {
      if (readCommand(command).readOnly) access.read('state');
      else access.write('state');
    },
    execute(command: Reader, reply: Writer, position: LogPosition, events?: Publisher): void {
      const { readOnly, value } = readCommand(command);
      const publish = (key: string, published?: unknown): void => {
        checkJson(published, 'a published value');
        if (typeof key !== 'string') throw new Error('a published key must be a string');
        if (readOnly) throw new InputError('READ_ONLY', 'a read published; send it as a write');
        events?.publish(key, JSON.stringify(published));
      };
      try {
        const state: State = JSON.parse(stateText);
        const result = options.apply(state, value as Command, { ...position }, publish);
        // A promise is refused below, and its rejection must not then end the process.
        if (result instanceof Promise) result.catch(() => {});
        checkJson(result, 'the reply');
        const nextText = stateTextOf(state);
        if (readOnly && nextText !== stateText) {
          throw new InputError('READ_ONLY', 'a read changed the state; send it as a write');
        }
        if (result !== undefined) reply.string(JSON.stringify(result));
        stateText = nextText;
      } catch (error) {
        if (error instanceof InputError) throw error;
        throw new InputError('REFUSED', error instanceof Error ? error.message : String(error));
      }
    },
    summary: () => ({
      digest: createHash('sha256').update(stateText).digest('hex').slice(0, 16),
      keys: 1,
    }),
    snapshot: () => [Buffer.concat([Buffer.of(FORMAT), Buffer.from(stateText)])].values(),
    async restore(chunks: AsyncIterable<Uint8Array>): Promise<void> {
      const copies: Buffer[] = [];
      for await (const chunk of chunks) copies.push(Buffer.from(chunk));
      stateText = stateTextIn(copies);
    },
    checkSnapshot() {
      const copies: Buffer[] = [];
      return {
        // A second chunk already shows that it is not ours, so no more are kept.
        add: (chunk) => void (copies.length < 2 && copies.push(Buffer.from(chunk))),
        finish: () => void stateTextIn(copies),
      };
    },
  };
}

function stateTextIn(chunks: readonly Buffer[]): string {
  const [bytes] = chunks;
  if (chunks.length === 1 && bytes?.[0] === FORMAT) return bytes.toString('utf8', 1);
  const remedy = 'start the replica with the state machine that wrote it';
  throw new PsmrError('BAD_SNAPSHOT', `the snapshot is not a JSON machine's; ${remedy}`);
}

function readCommand(command: Reader): { readOnly: boolean; value: unknown } {
  try {
    if (command.arrayLength() === 3 && command.uint() === FORMAT) {
      const readOnly = command.boolean();
      const value: unknown = JSON.parse(command.string());
      checkJson(value, 'the command');
      if (command.done) return { readOnly, value };
    }
  } catch (error) {
    if (error instanceof InputError && error.code === 'NOT_JSON') throw error;
  }
  throw new InputError('MALFORMED', 'this state machine takes JSON commands; use jsonCodec');
}

function stateTextOf(state: object): string {
  checkJson(state, 'the state');
  const text = JSON.stringify(state);
  if (Buffer.byteLength(text) <= STATE_BYTES_MAX) return text;
  throw new InputError('TOO_LARGE', 'the state would pass 1 MiB of JSON; remove something first');
}

/** Refuses what `JSON.stringify` would silently turn into something else, such as a Map or NaN. */
function checkJson(value: unknown, what: string, depth = 0): void {
  if (value === undefined || value === null || Number.isFinite(value)) return;
  if (typeof value === 'string' || typeof value === 'boolean') return;
  const prototype: unknown = Object.getPrototypeOf(value);
  if (!Array.isArray(value) && prototype !== Object.prototype && prototype !== null) {
    const found = typeof value === 'number' ? value : `a ${value.constructor?.name}`;
    const remedy = 'use plain objects, arrays, strings, finite numbers, booleans and null';
    throw new InputError('NOT_JSON', `${what} holds ${found}; ${remedy}`);
  }
  if (depth === DEPTH_MAX) {
    throw new InputError('NOT_JSON', `${what} is nested over ${DEPTH_MAX} deep; flatten it`);
  }
  for (const inner of Object.values(value)) checkJson(inner, what, depth + 1);
}
