// `dns.lookup` cannot be cancelled, and runs in libuv's thread pool, which also syncs the log. So the
// whole process shares one lookup for each name, and its answer serves whoever dials next.

import dns, { type LookupAddress } from 'node:dns';
import { isIP } from 'node:net';
import { type Logger, PsmrError } from '@psmr/core';
import { asError, codeOf } from './errors.js';
import { lookUpInChild } from './lookup-child.js';

const NAMES_MAX = 1024;
/** An answer is used without asking again for this long. */
const FRESH_MS = 1000;
/** How long a new lookup is waited for when there is an older answer to fall back on. */
const REFRESH_WAIT_MS = 100;
/** libuv gives lookups two of its four threads, and queues the rest. */
const LOOKUP_THREADS = 2;
const STUCK_MS = 3000;
const BYPASS_CHILDREN_MAX = 4;
const ISOLATED_CHILDREN_MAX = 16;
const WARN_EVERY_MS = 5000;

type Addresses = readonly LookupAddress[];
type Waiter = (answer: Addresses | Error) => void;

const names = new Map<string, Name>();
/** The names whose lookup is under way, oldest first. */
const underWay = new Set<Name>();
let isolated = false;

/**
 * Makes this process look names up in child processes from now on. It is for a short-lived program,
 * because Node does not exit while a lookup of its own hangs.
 */
export function isolateLookups(): void {
  isolated = true;
}

class Name {
  private readonly host: string;
  private readonly waiters = new Set<Waiter>();
  private addresses: Addresses | undefined;
  private answeredAtMs = Number.NEGATIVE_INFINITY;
  private askedAtMs = 0;
  private wantedAtMs = 0;
  private askingChild = false;

  constructor(host: string) {
    this.host = host;
  }

  /** Calls `waiter` once, later, unless the function that this returns is called first. */
  resolve(waiter: Waiter): () => void {
    const nowMs = performance.now();
    this.wantedAtMs = nowMs;
    const fresh = nowMs - this.answeredAtMs < FRESH_MS;
    if (!fresh && !underWay.has(this)) void this.lookUp();
    this.waiters.add(waiter);
    const { addresses } = this;
    if (addresses) {
      const fallBack = (): void => void (this.waiters.delete(waiter) && waiter(addresses));
      if (fresh || nowMs - this.askedAtMs > REFRESH_WAIT_MS) queueMicrotask(fallBack);
      else setTimeout(fallBack, REFRESH_WAIT_MS);
    }
    return () => this.waiters.delete(waiter);
  }

  private async lookUp(): Promise<void> {
    this.askedAtMs = performance.now();
    underWay.add(this);
    const inChild = isolated && this.host !== 'localhost';
    const answer =
      (inChild && (await lookUpInChild(this.host, ISOLATED_CHILDREN_MAX))) ||
      (await this.lookUpHere());
    underWay.delete(this);
    this.settle(answer);
  }

  private lookUpHere(): Promise<Addresses | Error> {
    const watch = setInterval(() => void this.bypassQueue(), STUCK_MS).unref();
    return new Promise<Addresses | Error>((resolve) => {
      dns.lookup(this.host, { all: true }, (error, addresses) => resolve(error ?? addresses));
    })
      .catch(asError)
      .finally(() => clearInterval(watch));
  }

  /** Behind two lookups that hang, this one has not even begun. Another process has threads free. */
  private async bypassQueue(): Promise<void> {
    const queued = [...underWay].indexOf(this) >= LOOKUP_THREADS;
    const wanted = this.waiters.size > 0 || performance.now() - this.wantedAtMs < 2 * STUCK_MS;
    if (!queued || !wanted || this.askingChild) return;
    this.askingChild = true;
    const answer = await lookUpInChild(this.host, BYPASS_CHILDREN_MAX);
    this.askingChild = false;
    if (answer && underWay.has(this)) this.settle(answer);
  }

  private settle(answer: Addresses | Error): void {
    if (!(answer instanceof Error)) {
      this.addresses = answer;
      this.answeredAtMs = performance.now();
    } else if (codeOf(answer) === 'ENOTFOUND') this.addresses = undefined;
    const waiters = [...this.waiters];
    this.waiters.clear();
    // A resolver that is merely out of order does not take away what it said before.
    for (const waiter of waiters) waiter(this.addresses ?? answer);
  }
}

/** Calls `waiter` once, later, unless the function that this returns is called first. */
export function resolveName(host: string, waiter: Waiter): () => void {
  const name = names.get(host) ?? new Name(host);
  names.delete(host);
  names.set(host, name);
  for (const [oldHost, old] of names) {
    if (names.size <= NAMES_MAX) break;
    if (!underWay.has(old)) names.delete(oldHost);
  }
  return name.resolve(waiter);
}

export function unresolved(host: string, error: Error): string {
  return `the name ${host} could not be resolved (DNS lookup: ${codeOf(error)})`;
}

export function slowToResolve(host: string): string {
  return `the name ${host} is slow to resolve (its DNS lookup has not ended)`;
}

/** The IP addresses of a host to listen on. It waits as long as the lookup takes, and says so. */
export function resolveHost(
  host: string,
  { logger, signal }: { logger?: Logger; signal?: AbortSignal } = {},
): Promise<string[]> {
  if (isIP(host)) return Promise.resolve([host]);
  return new Promise((resolve, reject) => {
    const warn = (): void => logger?.warn({ host }, `not listening yet: ${slowToResolve(host)}`);
    const timer = setInterval(warn, WARN_EVERY_MS);
    const settle: Waiter = (answer) => {
      clearInterval(timer);
      if (!(answer instanceof Error)) resolve(answer.map(({ address }) => address));
      else {
        const why = `cannot listen: ${unresolved(host, answer)}; check the name`;
        reject(new PsmrError('CANNOT_LISTEN', why, { cause: answer }));
      }
    };
    resolveName(host, settle);
    signal?.addEventListener('abort', () => settle(signal.reason), { once: true });
  });
}
