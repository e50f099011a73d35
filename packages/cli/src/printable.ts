import { isUtf8 } from 'node:buffer';

/** Controls, line separators, lone surrogates and the marks that reorder text on a screen. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const NAMED: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/**
 * Makes one line that is safe to show or log. Backslashes are doubled and `\xNN` stands for a byte,
 * so different bytes never look the same.
 */
export function printable(content: Uint8Array | string): string {
  if (typeof content === 'string') return escapeControls(content.replaceAll('\\', '\\\\'));
  const bytes = Buffer.from(content.buffer, content.byteOffset, content.length);
  if (isUtf8(bytes)) return printable(bytes.toString());
  return bytes
    .toString('latin1')
    .replaceAll('\\', '\\\\')
    .replace(/[^ -~]/g, (byte) => NAMED[byte] ?? `\\x${hex(byte, 2)}`);
}

/** Leaves backslashes alone, so it does no harm to text that is already printable. */
export function escapeControls(text: string): string {
  return text.replace(
    UNSAFE,
    (unit) => NAMED[unit] ?? (unit < '\x80' ? `\\x${hex(unit, 2)}` : `\\u${hex(unit, 4)}`),
  );
}

function hex(unit: string, digits: number): string {
  return unit.charCodeAt(0).toString(16).padStart(digits, '0');
}
