import { eventKinds, limits, type Memory, type Position, revisions, Writer } from '@psmr/core';
import type { ClientConnection } from '../clients/connection.js';
import type { Refused } from '../wire/results.js';

const MESSAGE_BYTES = 256 * 1024;
/** A client that has left something unsent for so many ticks in a row counts as slow, for so many more. */
const BACKLOG_TICKS = 4;
const SLOW_TICKS = 200;
const SPARE_LISTS_MAX = 16;

const spareLists: Writer[] = [];

/** The memory that holds events for all clients together. It is a part of the bound on replies. */
export class EventRoom {
  /** An event of any size may be added below this. The last one can pass it by `limits.eventBytesMax`. */
  readonly bytesMax = 3 * limits.replyBytesMax;
  /** Up to here, each client may still have a little. */
  readonly smallBytesMax = 6 * limits.replyBytesMax;
  readonly clientSmallBytesMax = limits.replyBytesMax / 512;
  heldBytes = 0;
  /** A client that had taken everything has found no room since this was last cleared. */
  awaited = false;
}

/** What is sent to the watches of one connection. */
export class EventStream {
  readonly connection: ClientConnection;
  /** As of the last `recount`. */
  heldBytes = 0;
  /** For how long the client has left something unsent and taken none of it. */
  idleTicks = 0;
  private readonly room: EventRoom;
  private list: Writer | undefined;
  private takenBytes = 0;
  private backlogTicks = 0;
  private slowTicks = 0;

  constructor(connection: ClientConnection, room: EventRoom) {
    this.connection = connection;
    this.room = room;
  }

  /** A client's share shrinks with the room that is left, and half of the room is kept from the slow. */
  hasRoom(sizeBytes: number): boolean {
    const { room, heldBytes } = this;
    if (this.connection.link.congested) return false;
    const bytesMax = this.slowTicks > 0 ? room.bytesMax / 2 : room.bytesMax;
    if (heldBytes < (bytesMax - room.heldBytes) / 4) return true;
    if (heldBytes + sizeBytes <= room.clientSmallBytesMax && room.heldBytes < room.smallBytesMax)
      return true;
    room.awaited ||= heldBytes === 0;
    return false;
  }

  /** `spans` holds the start and the end in `event` of each run of changes. */
  sendEvent(
    ids: readonly number[],
    position: Position,
    event: Memory,
    spans: readonly number[],
  ): void {
    const list = this.begin(eventKinds.event, 4, ids);
    revisions.write(list, position);
    const changes = list.openBin();
    for (let i = 0; i < spans.length; i += 2) list.rawFrom(event, spans[i]!, spans[i + 1]!);
    list.closeBin(changes);
    if (list.length > MESSAGE_BYTES) this.flush();
    else this.recount();
  }

  sendStarted(ids: readonly number[], position: Position): void {
    revisions.write(this.begin(eventKinds.started, 3, ids), position);
  }

  sendEnded(ids: readonly number[], { code, message }: Refused): void {
    const list = this.begin(eventKinds.ended, 4, ids);
    list.string(code);
    list.string(message);
  }

  sendProgress(lastId: number, position: Position): void {
    const list = this.begin(eventKinds.progress, 3);
    list.uint(lastId);
    revisions.write(list, position);
  }

  flush(): void {
    const { list } = this;
    if (list) {
      this.list = undefined;
      const pieceBytes = limits.replyBytesMax / 2;
      for (let at = 0; at < list.length; at += pieceBytes) {
        const end = Math.min(at + pieceBytes, list.length);
        this.connection.send(['events', list.bytes.subarray(at, end), end < list.length]);
      }
      list.reset();
      if (spareLists.length < SPARE_LISTS_MAX) spareLists.push(list);
    }
    this.recount();
  }

  tick(): void {
    const { takenBytes } = this.connection.account;
    this.backlogTicks = this.heldBytes > 0 ? this.backlogTicks + 1 : 0;
    this.idleTicks = this.heldBytes > 0 && takenBytes === this.takenBytes ? this.idleTicks + 1 : 0;
    this.takenBytes = takenBytes;
    this.slowTicks = this.backlogTicks >= BACKLOG_TICKS ? SLOW_TICKS : this.slowTicks - 1;
  }

  recount(): void {
    const { closed, link } = this.connection;
    const heldBytes = closed ? 0 : (link.unsentBytes ?? 0) + (this.list?.length ?? 0);
    this.room.heldBytes += heldBytes - this.heldBytes;
    this.heldBytes = heldBytes;
  }

  private begin(kind: number, elements: number, ids?: readonly number[]): Writer {
    this.list ??= spareLists.pop() ?? new Writer();
    const { list } = this;
    list.arrayHeader(elements);
    list.uint(kind);
    if (!ids) return list;
    list.arrayHeader(ids.length);
    for (const id of ids) list.uint(id);
    return list;
  }
}
