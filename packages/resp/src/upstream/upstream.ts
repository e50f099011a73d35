import { nodeRuntime, type PsmrError, type Reader } from '@psmr/core';
import { type ClientOptions, type Codec, MachineClient } from '@psmr/sdk';
import { ReadWindow } from './read-window.js';
import type { Sendable } from './steps.js';
import { WriteCoalescer, type WriteSource } from './write-coalescer.js';

/** A command on its way to the cluster. For each `send` one of its methods is called, unless it is `abandoned`. */
export interface UpstreamRequest {
  readonly steps: Sendable;
  readonly logged: boolean;
  /** Its connection has closed. A read that has not been sent yet is then dropped. */
  readonly abandoned: boolean;
  /** A read is numbered anew each time it is sent. Reads run in the order of their last numbers. */
  readNumber: number;
  /** The reader is valid only during the call. */
  succeed(reply: Reader): void;
  fail(error: PsmrError): void;
}

const codec: Codec<UpstreamRequest, void> = {
  write: (out, request) => request.steps.writeCommand(out),
  isReadOnly: (request) => !request.logged,
  read: (request, reply) => request.succeed(reply),
  // The store refuses an empty command.
  filler: new Uint8Array(0),
};

/**
 * The cluster, as all of a listener's connections share it, so that their commands travel together.
 * Reads have a client of their own, or each would wait for the writes of unrelated connections.
 */
export class Upstream {
  private readonly coalescer = new WriteCoalescer();
  private readonly writer: MachineClient<UpstreamRequest, void>;
  private readonly reader: MachineClient<UpstreamRequest, void>;
  private readonly reads = new ReadWindow<UpstreamRequest>((request) => this.sendRead(request));
  private readonly retried = new WeakSet<UpstreamRequest>();

  constructor(options: ClientOptions) {
    const runtime = { ...nodeRuntime, defer: this.coalescer.defer };
    this.writer = new MachineClient({ ...options, runtime }, codec);
    let readsSent = 0;
    const onSend = (request: UpstreamRequest): void => {
      request.readNumber = ++readsSent;
    };
    const read = (request: UpstreamRequest, reply: Reader): void => {
      const replyBytes = reply.end - reply.at;
      request.succeed(reply);
      this.reads.onReply(replyBytes);
    };
    this.reader = new MachineClient(options, { ...codec, onSend, read });
  }

  /** The steps of a logged request are copied before this returns. Any other must own its steps. */
  send(request: UpstreamRequest, from: WriteSource): void {
    if (!request.logged) {
      this.reads.add(request);
      return;
    }
    this.writer.execute(request).catch((error: PsmrError) => request.fail(error));
    this.coalescer.add(from);
  }

  async close(): Promise<void> {
    await Promise.all([this.writer.close(), this.reader.close()]);
  }

  /** A read whose time ran out behind the large replies of others gets a second try. */
  private sendRead(request: UpstreamRequest): void {
    const { reads, retried } = this;
    this.reader.execute(request).catch((error: PsmrError) => {
      reads.onFailure();
      if (error.code === 'TIMEOUT' && reads.crowded && !retried.has(request)) {
        retried.add(request);
        reads.add(request);
      } else request.fail(error);
    });
  }
}
