import type { Memory } from './bytes.js';
import { limits } from './limits.js';
import { Reader } from './reader.js';
import { Writer } from './writer.js';

type Span = Memory & { readonly at: number; readonly end: number };

/**
 * Collects the changes that one command tells watchers of. Together they are its event. A change has
 * a key, by whose bytes watchers choose, and a value unless the key was removed.
 *
 * Each is kept as a `bin`, and a `bin` or nil. An event past `limits.eventBytesMax` is replaced by a
 * nil and the prefix that all its keys share. Those who watch there are told that they have missed it.
 */
export class Publisher {
  private readonly own = new Writer();
  /** The event is what this holds from `start` on. */
  private out = this.own;
  private start = 0;
  private readonly reader = new Reader();
  private lostPrefix: Uint8Array | undefined = undefined;

  /** A string stands for its UTF-8. */
  publish(key: Uint8Array | string, value?: Uint8Array | string): void {
    this.publishFrom(spanOf(key), value === undefined ? value : spanOf(value));
  }

  /** The same for the bytes from `at` to `end` of each, without making an object. */
  publishFrom(key: Span, value: Span | undefined): void {
    const { out } = this;
    const sizeBytes = key.end - key.at + (value ? value.end - value.at : 0) + 10;
    if (this.lostPrefix || out.length - this.start + sizeBytes > limits.eventBytesMax) {
      this.lose(key);
      return;
    }
    out.binFrom(key, key.at, key.end);
    if (value) out.binFrom(value, value.at, value.end);
    else out.nil();
  }

  /** Begins the next event, at the end of `out` if that is given. */
  begin(out?: Writer): void {
    if (!out) this.own.reset();
    this.out = out ?? this.own;
    this.start = this.out.length;
    this.lostPrefix = undefined;
  }

  /** Takes back all that was published since `begin`. */
  retract(): void {
    this.out.length = this.start;
    this.lostPrefix = undefined;
  }

  /** Completes the event, which is on loan until `begin`. It is empty if nothing was published. */
  event(): Reader {
    const { out, lostPrefix } = this;
    if (lostPrefix) {
      out.length = this.start;
      out.nil();
      out.bin(lostPrefix);
    }
    return this.reader.focus(out, this.start, out.length);
  }

  private lose(key: Span): void {
    if (this.lostPrefix) {
      this.lostPrefix = sharedStart(this.lostPrefix, key);
      return;
    }
    let prefix: Uint8Array = Uint8Array.from(key.bytes.subarray(key.at, key.end).subarray(0, 1024));
    const earlier = new Reader();
    for (const changes = this.event(); !changes.done; changes.nil() || changes.bin()) {
      prefix = sharedStart(prefix, changes.binInto(earlier));
    }
    this.lostPrefix = prefix;
  }
}

function spanOf(content: Uint8Array | string): Span {
  return new Reader(typeof content === 'string' ? Buffer.from(content) : content);
}

function sharedStart(prefix: Uint8Array, { bytes, at, end }: Span): Uint8Array {
  let length = 0;
  while (length < prefix.length && at + length < end && prefix[length] === bytes[at + length])
    length++;
  return length === prefix.length ? prefix : prefix.subarray(0, length);
}
