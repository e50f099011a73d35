import { formatAddress, parseAddress } from '@psmr/core';
import type { Codec } from './codec.js';
import { RequestError } from './errors.js';
import { type ClientOptions, type RequestOptions, type Settings, settingsOf } from './options.js';
import { Dispatcher } from './requests/dispatcher.js';
import { type ClusterStatus, fetchStatus } from './status.js';
import type { WatchOptions, WatchTarget } from './watches/target.js';
import type { Watch } from './watches/watch.js';
import { Watches } from './watches/watches.js';

/** The state at one slot, which holds every write acknowledged before the backup was asked for. */
export interface Backup {
  readonly slot: number;
  readonly keys: number;
  readonly digest: string;
  readonly chunks: AsyncIterable<Uint8Array>;
}

type BackupSummary = Omit<Backup, 'chunks'> & { readonly id: number };

/**
 * A client of any replicated state machine, given a codec for its commands.
 *
 * It connects when first used, follows the leader, and sends all that is issued in one turn of the
 * event loop as one message. Its writes take effect once each, in the order issued, and its reads
 * see its earlier writes. Every failure is a `RequestError`.
 */
export class MachineClient<Command, Reply> {
  /** @internal */
  protected readonly settings: Settings;
  /** @internal */
  protected readonly watches: Watches;
  private readonly dispatcher: Dispatcher<Command, Reply>;
  /** How many backups have been asked for. */
  private backups = 0;

  constructor(options: ClientOptions, codec: Codec<Command, Reply>) {
    this.settings = settingsOf(options);
    this.dispatcher = new Dispatcher(this.settings, codec);
    this.watches = new Watches(this.settings, this.dispatcher.leader);
  }

  /** Finds the leader now, rather than at the first command. */
  async connect(): Promise<void> {
    await this.dispatcher.call('attach');
  }

  execute(command: Command, options?: RequestOptions): Promise<Reply> {
    return this.dispatcher.submit(command, options?.signal);
  }

  /**
   * What the state machine publishes under a key or a range of keys. It moves from replica to replica by
   * itself. Without `after`, it starts where the replica that first serves it has got to.
   */
  watch(target: WatchTarget, options?: WatchOptions): Watch {
    return this.watches.watch(target, options);
  }

  status(): Promise<ClusterStatus> {
    return fetchStatus(this.settings, this.dispatcher.leader.addresses);
  }

  /**
   * Has the leader take a snapshot, and streams it. The timeout covers the taking, and then each
   * chunk. A change of leader, or this client's next backup, ends the stream with an error. Needs
   * the admin token.
   */
  async backup(): Promise<Backup> {
    const ordinal = ++this.backups;
    const { id, slot, keys, digest } = (await this.dispatcher.call('backup')) as BackupSummary;
    return { slot, keys, digest, chunks: this.chunksOf(id, ordinal) };
  }

  /** Adds a learner, which gets its vote when it has caught up. Needs the admin token. */
  async addMember(id: number, address: string): Promise<void> {
    await this.dispatcher.call('addMember', checkedId(id), formatAddress(parseAddress(address)));
  }

  /** Needs the admin token. The id can never be used again. */
  async removeMember(id: number): Promise<void> {
    await this.dispatcher.call('removeMember', checkedId(id));
  }

  /** Resolves once that replica leads. Needs the admin token. */
  async transferLeadership(id: number): Promise<void> {
    await this.dispatcher.call('transferLeadership', checkedId(id));
  }

  /**
   * Sets log time back to the replicas' clocks, after a wrong clock has carried it ahead. It is safe
   * to repeat. Needs the admin token.
   */
  async resetClock(): Promise<void> {
    await this.dispatcher.call('resetClock');
  }

  /** Ends the watches, waits for the requests already issued, then disconnects. */
  close(): Promise<void> {
    this.watches.close(false);
    return this.dispatcher.close();
  }

  /** Fails the watches and the requests already issued, and disconnects. */
  destroy(): void {
    this.watches.close(true);
    this.dispatcher.destroy();
  }

  /** @internal */
  protected get addresses(): string[] {
    return this.dispatcher.leader.addresses;
  }

  private async *chunksOf(id: number, ordinal: number): AsyncGenerator<Uint8Array> {
    // Each leader numbers its backups from 1, so a later one may have been given this same id.
    while (ordinal === this.backups) {
      const chunk = await this.dispatcher.call('backupChunk', id);
      if (!(chunk instanceof Uint8Array)) return;
      yield chunk;
    }
    throw new RequestError('BACKUP', 'the backup was interrupted; take it again', 'not-applied');
  }
}

function checkedId(id: number): number {
  if (Number.isSafeInteger(id) && id > 0) return id;
  throw new RequestError('MEMBERSHIP', `${id} is not a replica's id`, 'not-applied');
}
