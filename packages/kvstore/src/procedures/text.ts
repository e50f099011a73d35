import type { Span } from '../memory/key.js';

const MESSAGE_LENGTH_MAX = 1000;
/** Making a `Buffer` costs more than decoding a short text, and the same few memories recur. */
const buffers = new WeakMap<Uint8Array, Buffer>();

export function textOf({ bytes, at, end }: Span, encoding: 'utf8' | 'latin1' = 'utf8'): string {
  let buffer = Buffer.isBuffer(bytes) ? bytes : buffers.get(bytes);
  if (!buffer) {
    buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    buffers.set(bytes, buffer);
  }
  return buffer.toString(encoding, at, end);
}

/** One bounded line about anything that a procedure may throw. */
export function describe(thrown: unknown): string {
  try {
    const { message = thrown } = Object(thrown) as { message?: unknown };
    const text = typeof message === 'object' ? JSON.stringify(message) : String(message);
    return text.slice(0, MESSAGE_LENGTH_MAX).replace(/\s+/g, ' ');
  } catch {
    return 'a value that cannot be printed was thrown';
  }
}

export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
