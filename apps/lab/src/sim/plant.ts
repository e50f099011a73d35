import type { InitializeHook, LoadHook } from 'node:module';
import type { Bug } from './bugs.js';

// Module hooks that plant one bug in one process. The files on disk are never changed.

let bug: Bug;

export const initialize: InitializeHook<Bug> = (given) => {
  bug = given;
};

export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context);
  if (!url.endsWith(`/packages/${bug.file}`)) return loaded;
  const parts = Buffer.from(loaded.source as Uint8Array)
    .toString()
    .split(bug.right);
  if (parts.length !== 2) {
    throw new Error(`"${bug.name}" fits ${parts.length - 1} places in ${bug.file}, not one`);
  }
  return { ...loaded, source: parts.join(bug.wrong) };
};
