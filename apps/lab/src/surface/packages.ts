import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** One entry of a package's `exports` map. */
export interface Entry {
  /** As a user imports it, such as `@psmr/kvstore/commands`. */
  readonly specifier: string;
  readonly declarationFile: string;
}

export interface Published {
  readonly entries: Entry[];
  /** The script of each program, by the program's name. */
  readonly programs: Map<string, string>;
}

interface Manifest {
  readonly name: string;
  readonly private?: boolean;
  readonly exports?: Record<string, { readonly types?: string }>;
  readonly bin?: Record<string, string>;
}

/** What the packages of a checkout offer to users, according to their manifests. */
export function publishedIn(checkout: string): Published {
  const published: Published = { entries: [], programs: new Map() };
  const directories = ['packages', 'apps'].flatMap((group) =>
    readdirSync(join(checkout, group)).map((name) => join(checkout, group, name)),
  );
  for (const directory of directories) {
    const path = join(directory, 'package.json');
    if (!existsSync(path)) continue;
    const manifest = JSON.parse(readFileSync(path, 'utf8')) as Manifest;
    if (manifest.private) continue;
    for (const [subpath, { types }] of Object.entries(manifest.exports ?? {})) {
      // The packages of this repository share code through this entry, at one exact version.
      if (subpath === './internal') continue;
      if (!types) throw new Error(`${path} gives no "types" for the export "${subpath}"`);
      const specifier = manifest.name + subpath.slice(1);
      published.entries.push({ specifier, declarationFile: join(directory, types) });
    }
    for (const [name, script] of Object.entries(manifest.bin ?? {})) {
      published.programs.set(name, join(directory, script));
    }
  }
  return published;
}
