import {
  type Dial,
  formatAddress,
  InputError,
  nodeRuntime,
  parseAddress,
  type Runtime,
} from '@psmr/core';
import { createDial } from '@psmr/transport-tcp';

type DialOptions = NonNullable<Parameters<typeof createDial>[0]>;

export interface ClientOptions extends Pick<DialOptions, 'token' | 'clusterName' | 'tls'> {
  /** `HOST:PORT` of any of the replicas, in an array or separated by commas. One live one will do. */
  readonly cluster: string | readonly string[];
  /** How long a request may take, retries included; 10,000 by default. */
  readonly timeoutMs?: number;
  /** With this many requests unfinished, more are refused as `OVERLOADED`; 262,144 by default. */
  readonly pendingMax?: number;
  /** Replaces TCP. */
  readonly dial?: Dial;
  readonly runtime?: Runtime;
}

export interface RequestOptions {
  /** Stops waiting. A write that has been sent may still take effect. */
  readonly signal?: AbortSignal;
}

export interface Settings {
  readonly seeds: readonly string[];
  readonly timeoutMs: number;
  readonly pendingMax: number;
  /** After so much silence, a newer leader is looked for. The default is a second. */
  readonly suspicionMs?: number;
  readonly dial: Dial;
  readonly runtime: Runtime;
}

export function settingsOf(options: ClientOptions): Settings {
  const { cluster, timeoutMs = 10_000, pendingMax = 262_144, token, clusterName, tls } = options;
  const listed = typeof cluster === 'string' ? cluster.split(',') : (cluster ?? []);
  const seeds = listed
    .filter((text) => text.trim())
    .map((text) => formatAddress(parseAddress(text)));
  if (seeds.length === 0)
    throw new InputError('BAD_OPTION', 'cluster must name at least one replica');
  for (const [name, value] of Object.entries({ timeoutMs, pendingMax })) {
    if (!(value > 0)) throw new InputError('BAD_OPTION', `${name} must be above 0, not ${value}`);
  }
  const dial = options.dial ?? createDial({ token, clusterName, tls });
  return { seeds, timeoutMs, pendingMax, dial, runtime: options.runtime ?? nodeRuntime };
}
