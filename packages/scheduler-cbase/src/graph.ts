import { lock, type ReadySink, type Releaser, unlock } from '@psmr/core';

export interface GraphMemory {
  readonly size: number;
  readonly buffer: SharedArrayBuffer;
}

// One lock word, on a cache line with the count of vertices, guards all the rest: three words for each vertex
// (whether it is present, its edges in, its edges out), then a row of bits for each vertex's edges.
const LOCK = 0;
const VERTICES = 1;
const HEADER_WORDS = 16;

/** The dependency graph. Hold its lock around `isEmpty`, `has`, `addEdge` and `add`. */
export class Graph implements Releaser {
  private readonly header: Int32Array;
  private readonly present: Int32Array;
  private readonly edgesIn: Int32Array;
  private readonly edgesOut: Int32Array;
  private readonly edges: Int32Array;
  private readonly rowWords: number;

  static allocate(size: number): GraphMemory {
    const words = HEADER_WORDS + size * (3 + Math.ceil(size / 32));
    return { size, buffer: new SharedArrayBuffer(4 * words) };
  }

  constructor({ size, buffer }: GraphMemory) {
    const column = (index: number): number => 4 * (HEADER_WORDS + index * size);
    this.header = new Int32Array(buffer, 0, HEADER_WORDS);
    this.present = new Int32Array(buffer, column(0), size);
    this.edgesIn = new Int32Array(buffer, column(1), size);
    this.edgesOut = new Int32Array(buffer, column(2), size);
    this.edges = new Int32Array(buffer, column(3));
    this.rowWords = Math.ceil(size / 32);
  }

  lock(): void {
    lock(this.header, LOCK);
  }

  unlock(): void {
    unlock(this.header, LOCK);
  }

  isEmpty(): boolean {
    return this.header[VERTICES] === 0;
  }

  has(vertex: number): boolean {
    return this.present[vertex] === 1;
  }

  /** Makes `later`, which is about to be added, wait for `earlier`. Saying so twice is harmless. */
  addEdge(earlier: number, later: number): void {
    const at = earlier * this.rowWords + (later >> 5);
    const bit = 1 << (later & 31);
    if ((this.edges[at]! & bit) !== 0) return;
    this.edges[at]! |= bit;
    this.edgesOut[earlier]!++;
    this.edgesIn[later]!++;
  }

  /** Returns whether the vertex is free. */
  add(vertex: number): boolean {
    this.present[vertex] = 1;
    this.header[VERTICES]!++;
    return this.edgesIn[vertex] === 0;
  }

  remove(vertex: number, ready: ReadySink): void {
    const { edges, edgesIn } = this;
    const row = vertex * this.rowWords;
    this.lock();
    for (let word = 0, left = this.edgesOut[vertex]!; left > 0; word++) {
      let bits = edges[row + word]!;
      if (bits !== 0) edges[row + word] = 0;
      for (; bits !== 0; bits &= bits - 1, left--) {
        const later = 32 * word + 31 - Math.clz32(bits & -bits);
        if (--edgesIn[later]! === 0) ready.push(later);
      }
    }
    this.edgesOut[vertex] = 0;
    this.present[vertex] = 0;
    this.header[VERTICES]!--;
    this.unlock();
  }
}
