import type { Span } from '../memory/key.js';

const MESSAGE_LENGTH_MAX = 1000;
/** Up to this length, a call into Node costs more than decoding in JavaScript. */
const SHORT_BYTES = 24;
const codesByLength = Array.from({ length: SHORT_BYTES + 1 }, (_, n) =>
  Array.from({ length: n }, () => 0),
);
/** Making a `Buffer` costs more than decoding a short text, and the same few memories recur. */
const buffers = new WeakMap<Uint8Array, Buffer>();

export function textOf({ bytes, at, end }: Span, encoding: 'utf8' | 'latin1' = 'utf8'): string {
  if (end - at <= SHORT_BYTES) {
    const text = asciiOf(bytes, at, end);
    if (text !== undefined) return text;
  }
  let buffer = Buffer.isBuffer(bytes) ? bytes : buffers.get(bytes);
  if (!buffer) {
    buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    buffers.set(bytes, buffer);
  }
  return buffer.toString(encoding, at, end);
}

function asciiOf(bytes: Uint8Array, at: number, end: number): string | undefined {
  const codes = codesByLength[end - at]!;
  let all = 0;
  for (let i = 0; i < codes.length; i++) {
    codes[i] = bytes[at + i]!;
    all |= codes[i]!;
  }
  return all < 0x80 ? String.fromCharCode(...codes) : undefined;
}

/** One bounded line about anything that a procedure may throw. */
export function describe(thrown: unknown, onError?: (error: unknown) => void): string {
  try {
    const { message = thrown } = Object(thrown) as { message?: unknown };
    const text = typeof message === 'object' ? JSON.stringify(message) : String(message);
    return text.slice(0, MESSAGE_LENGTH_MAX).replace(/\s+/g, ' ');
  } catch (error) {
    onError?.(error);
    return 'a value that cannot be printed was thrown';
  }
}

export function quote(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}
