import { nodeRuntime, type PsmrError, type Reader } from '@psmr/core';
import { type ClientOptions, type Codec, MachineClient } from '@psmr/sdk';
import { Gathering, type Sender } from './gathering.js';
import { ReadWindow } from './read-window.js';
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
  private readonly reads = new ReadWindow<Errand>((errand) => this.sendRead(errand));
  private readonly retried = new WeakSet<Errand>();

  constructor(options: ClientOptions) {
    const runtime = { ...nodeRuntime, defer: this.gathering.defer };
    this.writer = new MachineClient({ ...options, runtime }, codec);
    let turns = 0;
    const onSend = (errand: Errand): void => {
      errand.turn = ++turns;
    };
    const read = (errand: Errand, reply: Reader): void => {
      const replyBytes = reply.end - reply.at;
      errand.succeed(reply);
      this.reads.onReply(replyBytes);
    };
    this.reader = new MachineClient(options, { ...codec, onSend, read });
  }

  /** A logged errand's steps are copied before this returns. Any other must own its steps. */
  send(errand: Errand, from: Sender): void {
    if (!errand.logged) {
      this.reads.add(errand);
      return;
    }
    this.writer.execute(errand).catch((error: PsmrError) => errand.fail(error));
    this.gathering.add(from);
  }

  async close(): Promise<void> {
    await Promise.all([this.writer.close(), this.reader.close()]);
  }

  /** A read whose time ran out behind the large replies of others gets a second try. */
  private sendRead(errand: Errand): void {
    const { reads, retried } = this;
    this.reader.execute(errand).catch((error: PsmrError) => {
      reads.onFailure();
      if (error.code === 'TIMEOUT' && reads.crowded && !retried.has(errand)) {
        retried.add(errand);
        reads.add(errand);
      } else errand.fail(error);
    });
  }
}
