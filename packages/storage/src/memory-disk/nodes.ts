/** Files and folders as a kernel sees them: what is cached, what is durable, and what lies between. */

export type Random = () => number;
export type Node = FileNode | FolderNode;

const SECTOR_BYTES = 512;

export function systemError(code: string, what: string): Error {
  return Object.assign(new Error(`${code}: ${what}`), { code });
}

/** Bytes that grow. The room past `size` holds zeros. */
class Content {
  private room = new Uint8Array(0);
  size = 0;

  get bytes(): Uint8Array {
    return this.room.subarray(0, this.size);
  }

  resize(size: number): void {
    if (size > this.room.length) {
      const room = new Uint8Array(Math.max(size, 2 * this.room.length));
      room.set(this.bytes);
      this.room = room;
    }
    this.room.fill(0, size, this.size);
    this.size = size;
  }

  write(bytes: Uint8Array, position: number): void {
    this.resize(Math.max(this.size, position + bytes.length));
    this.room.set(bytes, position);
  }

  replace(bytes: Uint8Array): void {
    this.resize(bytes.length);
    this.room.set(bytes);
  }
}

/** A write, or without bytes a truncation. `order` places it among all operations on the disk. */
interface FileChange {
  readonly order: number;
  readonly position: number;
  readonly bytes?: Uint8Array;
}

export class FileNode {
  readonly cached = new Content();
  readonly durable = new Content();
  private unsynced: FileChange[] = [];

  change(change: FileChange): void {
    apply(change, this.cached);
    this.unsynced.push(change);
  }

  get unsyncedBytes(): number {
    return this.unsynced.reduce((total, { bytes }) => total + (bytes?.length ?? 0), 0);
  }

  /** Sets the content from outside, in the cache and on the medium alike. */
  replace(bytes: Uint8Array): void {
    this.cached.replace(bytes);
    this.durable.replace(bytes);
    this.unsynced = [];
  }

  sync(throughOrder: number): void {
    const later = this.unsynced.filter(({ order }) => order > throughOrder);
    for (const change of this.unsynced) {
      if (change.order <= throughOrder) apply(change, this.durable);
    }
    this.unsynced = later;
  }

  /** Stores some of what is unsynced and forgets the rest, which stays in the cache, as on Linux. */
  failSync(random: Random): void {
    for (const change of this.unsynced.splice(0)) this.storeByChance(change, random);
  }

  losePower(random: Random): void {
    this.failSync(random);
    this.cached.replace(this.durable.bytes);
  }

  private storeByChance(change: FileChange, random: Random): void {
    const { durable } = this;
    const { bytes, position } = change;
    const fate = Math.floor(random() * 5);
    if (fate === 0) return;
    if (fate === 1 || !bytes) apply(change, durable);
    else if (fate === 2) durable.write(bytes.subarray(0, random() * bytes.length), position);
    else {
      const end = position + bytes.length;
      durable.resize(Math.max(durable.size, end));
      for (let start = position; start < end; ) {
        const stop = Math.min(end, start - (start % SECTOR_BYTES) + SECTOR_BYTES);
        const sector = bytes.subarray(start - position, stop - position);
        if (random() < 0.5) durable.write(sector, start);
        else if (fate === 4) garble(durable.bytes.subarray(start, stop), sector, random);
        start = stop;
      }
    }
  }
}

function apply({ bytes, position }: FileChange, content: Content): void {
  if (bytes) content.write(bytes, position);
  else content.resize(position);
}

/** Bytes that the write would have left as they were stay so; the others become anything. */
function garble(stored: Uint8Array, written: Uint8Array, random: Random): void {
  let noise = Math.floor(random() * 2 ** 32);
  for (let index = 0; index < stored.length; index++) {
    noise = Math.imul(noise, 1_664_525) + 1_013_904_223;
    if (stored[index] !== written[index]) stored[index] = noise >>> 24;
  }
}

/** Gives a name to a node, or without one takes the name away. */
export type Link = readonly [folder: FolderNode, name: string, node?: Node];

export class FolderNode {
  cached = new Map<string, Node>();
  readonly durable = new Map<string, Node>();
  /** The links of one change reach the medium together. */
  private unsynced: { order: number; links: readonly Link[] }[] = [];

  change(order: number, ...links: Link[]): void {
    for (const link of links) relink(link, 'cached');
    this.unsynced.push({ order, links });
  }

  sync(throughOrder: number): void {
    for (const { order, links } of this.unsynced) {
      if (order <= throughOrder) for (const link of links) relink(link, 'durable');
    }
    this.unsynced = this.unsynced.filter(({ order }) => order > throughOrder);
  }

  /** Any of the unsynced changes may survive, whatever became of those before it. */
  losePower(random: Random): void {
    for (const { links } of this.unsynced.splice(0)) {
      if (random() < 0.5) for (const link of links) relink(link, 'durable');
    }
    this.cached = new Map(this.durable);
    for (const node of this.cached.values()) node.losePower(random);
  }

  get usedBytes(): number {
    let total = 0;
    for (const node of this.cached.values()) {
      total += node instanceof FileNode ? node.cached.size : node.usedBytes;
    }
    return total;
  }
}

function relink([folder, name, node]: Link, layer: 'cached' | 'durable'): void {
  if (node) folder[layer].set(name, node);
  else folder[layer].delete(name);
}
