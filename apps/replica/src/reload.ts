import { stat } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { type Logger, PsmrError } from '@psmr/core';
import type { TcpTransport } from '@psmr/transport-tcp';
import { readSecurity, type Security } from './security.js';
import type { Settings } from './settings.js';

/** Part of a token looks like a whole one, so the files must read the same twice, this far apart. */
const SETTLE_MS = 100;

export interface ReloadParts {
  readonly settings: Settings;
  readonly security: Security;
  readonly transport: TcpTransport;
  readonly redis: { reload(security: Security): void } | undefined;
  readonly logger: Logger;
}

/**
 * Makes the function that rereads the certificates and secrets. It never rejects. The transport
 * refuses to go without a secret that it began with, so a reload cannot leave a replica exposed.
 */
export function createReload(parts: ReloadParts): () => Promise<void> {
  const { settings, transport, redis, logger } = parts;
  let current = parts.security;
  return async () => {
    let next = current;
    try {
      await transport.reload(async () => {
        next = await readSettled(settings, current);
        return next;
      });
      redis?.reload(next);
    } catch (error) {
      logger.error({}, `the reload failed, and nothing has changed: ${(error as Error).message}`);
      return;
    }
    const names = Object.keys(next) as (keyof Security)[];
    const changed = names.filter((name) => !isDeepStrictEqual(next[name], current[name]));
    current = next;
    logger.info({ changed }, 'reloaded the certificates and secrets');
  };
}

async function readSettled(settings: Settings, current: Security): Promise<Security> {
  const read = (): Promise<Security> => readSecurity(settings, { current, readableOnce });
  const first = await read();
  await sleep(SETTLE_MS);
  if (isDeepStrictEqual(first, await read())) return first;
  throw new PsmrError('BAD_SECRET', 'a file is still being written; send SIGHUP again afterwards');
}

/** Standard input and pipes have nothing more to give, and opening a pipe may wait for ever. */
async function readableOnce(path: string): Promise<boolean> {
  if (path === '-') return true;
  const found = await stat(path).catch(() => undefined);
  return found !== undefined && !found.isFile() && !found.isDirectory();
}
