import { type Connection, InputError, PsmrError, type ReplicaMessage } from '@psmr/core';
import type { Settings } from './options.js';

export interface Greeting {
  readonly address: string;
  /** The call that opens the conversation. */
  readonly call: string;
  readonly patienceMs: number;
  readonly signal: AbortSignal;
  /** Gets every message but the call's return. */
  onMessage(message: ReplicaMessage): void;
  /** Gets the line as soon as the call has returned, before any later message. */
  onOpen?(connection: Connection): void;
  onDrain?(): void;
  /** Called only for a line that was opened. */
  onClose?(error: Error | undefined): void;
}

/** Dials one replica and makes one call. Resolves with the open connection and the call's value. */
export function openLine(
  { dial, runtime }: Settings,
  greeting: Greeting,
): Promise<{ connection: Connection; value: unknown }> {
  const { address, patienceMs, signal } = greeting;
  const dialing = new AbortController();
  let connection: Connection | undefined;
  let phase: 'greeting' | 'open' | 'failed' = 'greeting';

  return new Promise((resolve, reject) => {
    const leave = (next: typeof phase): void => {
      phase = next;
      cancelTimer();
      signal.removeEventListener('abort', abandon);
    };
    const fail = (error: unknown): void => {
      if (phase !== 'greeting') return;
      leave('failed');
      dialing.abort();
      connection?.close();
      reject(error);
    };
    const abandon = (): void => fail(new PsmrError('UNREACHABLE', `${address} did not answer`));
    const cancelTimer = runtime.after(patienceMs, abandon);
    signal.addEventListener('abort', abandon);

    const onMessage = (input: unknown): void => {
      if (!Array.isArray(input)) throw new InputError('MALFORMED', 'a message must be an array');
      const message = input as unknown as ReplicaMessage;
      if (phase === 'failed') return;
      if (phase === 'open' || message[0] !== 'return' || !connection) greeting.onMessage(message);
      else if (message[2]) fail(new PsmrError(...message[2]));
      else {
        leave('open');
        greeting.onOpen?.(connection);
        resolve({ connection, value: message[3] });
      }
    };
    const onClose = (error?: Error): void => {
      if (phase === 'open') greeting.onClose?.(error);
      else fail(error ?? new PsmrError('UNREACHABLE', `${address} closed the connection`));
    };
    dial(address, { onMessage, onClose, onDrain: () => greeting.onDrain?.() }, dialing.signal).then(
      (dialed) => {
        connection = dialed;
        if (phase === 'failed') dialed.close();
        else dialed.send(['call', 0, greeting.call]);
      },
      fail,
    );
  });
}
