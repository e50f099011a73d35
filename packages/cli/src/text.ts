import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { InputError } from '@psmr/core';

const FILE_BYTES_MAX = 32 * 1024 * 1024;
const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'there is no such file; check the path',
  EISDIR: 'it is a directory; name a file',
  EACCES: 'permission is denied; check its owner and mode',
};

export function sourceName(path: string): string {
  return path === '-' ? 'standard input' : path;
}

/** Reads a whole file, or standard input for `-`, and refuses more than `bytesMax`. */
export async function readBytes(path: string, bytesMax = FILE_BYTES_MAX): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      chunks.push(chunk);
      bytes += chunk.length;
      if (bytes > bytesMax) break;
    }
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    const line = `cannot read ${sourceName(path)}: ${CAUSES[code] ?? message}`;
    throw new InputError('FILE_UNREADABLE', line, { cause: error });
  }
  if (bytes <= bytesMax) return Buffer.concat(chunks);
  const line = `${sourceName(path)} is over the limit of ${bytesMax} bytes; give a smaller file`;
  throw new InputError('FILE_TOO_LARGE', line);
}

/** Reads UTF-8 or UTF-16, with or without a byte-order mark. Every line break becomes `\n`. */
export async function readText(path: string, bytesMax = FILE_BYTES_MAX): Promise<string> {
  const bytes = await readBytes(path, bytesMax);
  const encoding = detectEncoding(bytes);
  const text = decode(bytes, encoding);
  if (text === undefined || text.includes('\0')) {
    const line = text === undefined && encoding === 'utf-8' ? firstBadLine(bytes) : 0;
    const place = `${sourceName(path)}${line ? `, line ${line},` : ''}`;
    throw new InputError('BAD_ENCODING', `${place} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  }
  return text.replace(/^\uFEFF+/, '').replace(/\r\r\n|\r\n?/g, '\n');
}

function detectEncoding(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // UTF-8 text has no zero bytes, and in UTF-16 every ASCII character brings one.
  const zeros = [0, 0];
  for (let at = bytes.indexOf(0); at >= 0; at = bytes.indexOf(0, at + 1)) zeros[at % 2]!++;
  if (Math.max(...zeros) * 8 <= bytes.length) return 'utf-8';
  return zeros[0]! > zeros[1]! ? 'utf-16be' : 'utf-16le';
}

function decode(bytes: Buffer, encoding: string): string | undefined {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

function firstBadLine(bytes: Buffer): number {
  const lines = bytes.toString('latin1').split('\n');
  return lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1;
}
