import { Writer } from '@psmr/core';

const SPARE_BYTES_MAX = 20 * 1024 * 1024;

/** The two lists of one `results` message. All clients share a few, so an idle one holds none. */
export class ResultLists {
  private static readonly spares: ResultLists[] = [];
  private static spareBytes = 0;
  readonly writes = new Writer(64);
  readonly reads = new Writer(64);

  static borrow(): ResultLists {
    const lists = ResultLists.spares.pop();
    ResultLists.spareBytes -= lists?.capacityBytes ?? 0;
    return lists ?? new ResultLists();
  }

  get sizeBytes(): number {
    return this.writes.length + this.reads.length;
  }

  giveBack(): void {
    if (ResultLists.spareBytes + this.capacityBytes > SPARE_BYTES_MAX) return;
    this.writes.length = this.reads.length = 0;
    ResultLists.spareBytes += this.capacityBytes;
    ResultLists.spares.push(this);
  }

  private get capacityBytes(): number {
    return this.writes.bytes.length + this.reads.bytes.length;
  }
}
