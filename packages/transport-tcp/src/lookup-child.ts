import { execFile } from 'node:child_process';
import type { LookupAddress } from 'node:dns';
import type { Socket } from 'node:net';
import { basename } from 'node:path';

const TIMEOUT_MS = 60_000;
/** It kills itself, also when its parent has gone, because an ordinary exit would wait for the lookup. */
const SCRIPT = `
  const end = () => process.kill(process.pid, 'SIGKILL');
  setTimeout(end, ${TIMEOUT_MS});
  process.stdin.on('close', end).resume();
  require('node:dns').lookup(process.argv[1], { all: true }, (error, found) => {
    process.stdout.write('\\n' + JSON.stringify(error ? error.code : found), end);
  });`;
/** The options of Node that can change what a name resolves to. */
const RESOLVER_OPTION = /^(--import|--require|-r|--dns-result-order)(=|$)/;

let children = 0;

/** Looks a name up in a process of its own. Gives nothing if no such process could be run. */
export async function lookUpInChild(
  host: string,
  childrenMax: number,
): Promise<LookupAddress[] | Error | undefined> {
  // In a program that embeds Node, the executable is that program.
  if (children >= childrenMax || !basename(process.execPath).startsWith('node')) return undefined;
  children++;
  try {
    const output = await run([...resolverOptions(), '--eval', SCRIPT, '--', host]);
    const found = JSON.parse(output.slice(output.lastIndexOf('\n'))) as LookupAddress[] | string;
    return Array.isArray(found) ? found : Object.assign(new Error(found), { code: found });
  } catch {
    return undefined;
  } finally {
    children--;
  }
}

function resolverOptions(): string[] {
  return process.execArgv.flatMap((option, i, all) => {
    if (!RESOLVER_OPTION.test(option)) return [];
    return option.includes('=') ? [option] : all.slice(i, i + 2);
  });
}

function run(args: string[]): Promise<string> {
  return new Promise((resolve) => {
    const child = execFile(process.execPath, args, (_, output) => resolve(output));
    child.unref();
    for (const pipe of child.stdio ?? []) (pipe as Socket | null)?.unref();
  });
}
