import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { nodeRuntime, type Runtime } from '@psmr/core';
import type { Client } from '@psmr/sdk';
import { checkHistoryFile } from '../history/index.js';
import { type BenchResult, type LocalCluster, until } from '../local/index.js';
import { Random } from '../random.js';
import { checkCalls } from '../sim/checks/calls.js';
import { checkStreams } from '../sim/checks/streams.js';
import { Contenders } from '../sim/load/contenders.js';
import { addRangeClient, RANGED_KEYS } from '../sim/load/ranges.js';
import { Watchers } from '../sim/load/watchers.js';
import { Workload } from '../sim/load/workload.js';
import { type Probe, watchExpiry, writeLargeValues } from './probes.js';
import type { Refusals } from './refusals.js';
import { installTpcc, judgeTpcc, runTpcc, type TpccTally } from './tpcc.js';

export interface LoadOptions {
  readonly seconds: number;
  readonly seed: number;
  readonly rate: number;
}

/** The clients of a chaos run: `psmr-client bench`, the simulator's mix of commands, a TPC-C-like load and the probes. */
export class Loads {
  private readonly refusals: Refusals;
  private readonly failures: unknown[] = [];
  private readonly stopping = new AbortController();
  private readonly history: string;
  private readonly auditor: Client;
  private readonly mixed: Workload;
  private readonly watchers: Watchers;
  private readonly contenders: Contenders;
  private readonly results: Promise<
    [bench: BenchResult, largeBytes: number, expired: number, tpcc: TpccTally]
  >;

  /** Bench goes first: it reads all its keys before it writes one, and gives up if that is slow. */
  static async start(
    cluster: LocalCluster,
    refusals: Refusals,
    options: LoadOptions,
  ): Promise<Loads> {
    const { seconds, seed, rate } = options;
    const client = cluster.client();
    await installTpcc(client, seed);
    const flags = `--seconds ${seconds} --rate ${rate} --seed ${seed} --keys 500 --reads 0.5 --timeout 2s`;
    const bench = cluster.bench([...flags.split(' '), '--history', historyOf(cluster)]);
    const hasWritten = async (): Promise<boolean> => !(await client.scan('key:').next()).done;
    await Promise.race([bench, until('bench has written a key', hasWritten)]);
    return new Loads(cluster, refusals, bench, seed);
  }

  private constructor(
    cluster: LocalCluster,
    refusals: Refusals,
    bench: Promise<BenchResult>,
    seed: number,
  ) {
    this.refusals = refusals;
    this.history = historyOf(cluster);
    this.auditor = cluster.client();
    this.mixed = this.startMixed(cluster, new Random(seed + 1));
    this.watchers = new Watchers(this.mixed.recorder, [], true);
    this.contenders = new Contenders(this.mixed.recorder);
    const { signal } = this.stopping;
    const probe = (random: Random): Probe => ({
      client: cluster.client(),
      random,
      refusals,
      signal,
    });
    this.results = Promise.all([
      bench,
      writeLargeValues(probe(new Random(seed + 2))),
      watchExpiry(probe(new Random(seed + 3))),
      runTpcc(probe(new Random(seed + 4))),
    ]);
    this.results.catch((error) => this.failures.push(error));
  }

  /** Throws the first harm that a client has seen so far. */
  checkUnharmed(): void {
    if (this.failures.length > 0) throw this.failures[0];
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.mixed.stop();
  }

  /** Waits for the last replies, and then reads every key of the mixed load once more. */
  async readBack(): Promise<void> {
    await this.results;
    await this.watchers.finish();
    await this.contenders.finish();
    await this.mixed.readBack();
  }

  /** Throws unless all that the clients saw is correct. */
  async judge(say: (line: string) => void): Promise<void> {
    const [{ ops, errorsByCode }, largeBytes, expired, tpcc] = await this.results;
    const errors = Object.entries(errorsByCode).map(([code, count]) => `, ${count} ${code}`);
    say(`bench: ${ops} acknowledged${errors.join('')}`);
    say(`mixed load: ${this.mixed.calls.length} requests`);
    say(`large values: ${Math.round(largeBytes / 2 ** 20)} MiB; keys expired on time: ${expired}`);
    this.checkUnharmed();
    if (ops === 0) throw new Error('the cluster served nothing');
    const unexpected = Object.keys(errorsByCode).find((code) => !this.refusals.wasExpected(code));
    if (unexpected) throw new Error(`no fault explains that bench was refused with ${unexpected}`);
    say(await judgeTpcc(this.auditor, tpcc));
    say(this.judgeWatchesAndLocks());
    checkCalls(this.mixed.calls);
    const { verdict, explanation, operations } = await checkHistoryFile(this.history);
    if (verdict !== 'linearizable') throw new Error(`the history is ${verdict}: ${explanation}`);
    say(`both histories are linearizable (${operations} operations in bench's)`);
  }

  private judgeWatchesAndLocks(): string {
    const { streams, log, compacted } = this.watchers;
    const { grants, fencedOff } = this.contenders;
    checkStreams(streams, log, () => false);
    const events = streams.reduce((sum, { events }) => sum + events.length, 0);
    if (events === 0 || grants === 0)
      throw new Error('no watch saw an event, or no lock was granted');
    return (
      `${streams.length} watches gave ${events} events as the log has them, and ${compacted} fell behind; ` +
      `the lock had ${grants} holders in turn, and ${fencedOff} late writes were fenced off`
    );
  }

  private startMixed(cluster: LocalCluster, random: Random): Workload {
    const resumeMs = new Map<Client, number>();
    const workload = new Workload({
      world: {
        random,
        get nowMs() {
          return performance.now();
        },
        sleep: (ms) => sleep(ms),
        fail: (error) => {
          if (!this.refusals.isExpected(error)) this.failures.push(error);
        },
      },
      client(timeoutMs) {
        const client: Client = cluster.client({
          timeoutMs,
          runtime: pausable(() => resumeMs.get(client) ?? 0),
        });
        return client;
      },
      pause: (client, ms) => resumeMs.set(client, performance.now() + ms),
    });
    for (const timeoutMs of [1500, 10_000, 10_000]) workload.addClient(timeoutMs, 100);
    workload.addReader();
    workload.addVisitors();
    for (const key of RANGED_KEYS) workload.keys.add(key);
    for (const timeoutMs of [1500, 10_000]) addRangeClient(workload.recorder, random, timeoutMs);
    return workload;
  }
}

/** Its timers fire no sooner than `resumeMs`. */
function pausable(resumeMs: () => number): Runtime {
  return {
    ...nodeRuntime,
    after(delayMs, callback) {
      let cancel = nodeRuntime.after(delayMs, () => {
        const leftMs = resumeMs() - performance.now();
        if (leftMs > 0) cancel = nodeRuntime.after(leftMs, callback);
        else callback();
      });
      return () => cancel();
    },
  };
}

function historyOf(cluster: LocalCluster): string {
  return join(cluster.root, 'history.jsonl');
}
