import { InputError } from '@psmr/core';
import { readText, sourceName } from './text.js';

const SECRET_FILE_BYTES_MAX = 16 * 1024;

/**
 * Reads a secret from `file` if there is one, and otherwise from the environment `variable`. Space
 * around it is dropped. No option carries a secret itself, since `ps` shows options to everyone.
 */
export async function readSecret(
  file: string | undefined,
  variable: string,
): Promise<string | undefined> {
  if (file === undefined) return process.env[variable]?.trim() || undefined;
  const secret = (await readText(file, SECRET_FILE_BYTES_MAX)).trim();
  if (secret && !secret.includes('\n')) return secret;
  const cause = secret ? 'has several lines' : 'is empty';
  throw new InputError('BAD_SECRET', `${sourceName(file)} ${cause}; put the secret on one line`);
}
