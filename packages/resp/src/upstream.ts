import { nodeRuntime, type PsmrError, type Reader } from '@psmr/core';
import { type ClientOptions, type Codec, MachineClient } from '@psmr/sdk';
import { Gathering, type Sender } from './gathering.js';
import type { Sendable } from './steps.js';

/** A command on its way to the cluster. For each `send`, exactly one of its methods is called. */
export interface Errand {
  readonly steps: Sendable;
  readonly logged: boolean;
  /** Set for one that is not logged, each time it leaves. Reads run in the order of their last turns. */
  turn: number;
  /** The reader is on loan. */
  succeed(reply: Reader): void;
  fail(error: PsmrError): void;
}

const codec: Codec<Errand, void> = {
  write: (out, errand) => errand.steps.writeCommand(out),
  isReadOnly: (errand) => !errand.logged,
  read: (errand, reply) => errand.succeed(reply),
  // The store refuses an empty command.
  filler: new Uint8Array(0),
};

/**
 * The cluster, as all of a listener's connections share it, so that their commands travel together.
 * Reads have a client of their own, or each would wait for the writes of unrelated connections.
 */
export class Upstream {
  private readonly gathering = new Gathering();
  private readonly writer: MachineClient<Errand, void>;
  private readonly reader: MachineClient<Errand, void>;

  constructor(options: ClientOptions) {
    const runtime = { ...nodeRuntime, defer: this.gathering.defer };
    this.writer = new MachineClient({ ...options, runtime }, codec);
    let turns = 0;
    const onSend = (errand: Errand): void => {
      errand.turn = ++turns;
    };
    this.reader = new MachineClient(options, { ...codec, onSend });
  }

  /** The errand's steps are copied before this returns. */
  send(errand: Errand, from: Sender): void {
    const client = errand.logged ? this.writer : this.reader;
    client.execute(errand).catch((error: PsmrError) => errand.fail(error));
    if (errand.logged) this.gathering.add(from);
  }

  async close(): Promise<void> {
    await Promise.all([this.writer.close(), this.reader.close()]);
  }
}
