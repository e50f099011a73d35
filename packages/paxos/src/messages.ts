import { type Entry, InputError } from '@psmr/core';

// Older replicas ignore the optional fields, and never send them.

/** Asks, without changing anything, whether the sender could win an election. */
export interface Probe {
  readonly type: 'probe';
  readonly attempt: number;
  readonly commitIndex: number;
  /** The sender does not ask again while an answer is arriving. */
  readonly patient?: boolean;
}

/** Grants a probe. A refusal is silence. */
export interface Support {
  readonly type: 'support';
  readonly attempt: number;
  readonly promised: number;
}

/** Phase 1a, for every slot after `commitIndex`. */
export interface Prepare {
  readonly type: 'prepare';
  readonly ballot: number;
  readonly commitIndex: number;
  /** The ballots of the entries that the sender has for those slots. It needs only higher ones. */
  readonly ballots?: readonly number[];
  /** The sender neither asks again nor gives up while an answer is arriving. */
  readonly patient?: boolean;
}

export interface ReportedEntry extends Entry {
  /** The value is left out, because the prepare showed that the candidate does not need it. */
  readonly omitted?: boolean;
}

/** Phase 1b: all that the sender has accepted after the `commitIndex` of the prepare. */
export interface Promised {
  readonly type: 'promise';
  readonly ballot: number;
  readonly commitIndex: number;
  readonly entries: readonly ReportedEntry[];
}

/** Phase 2a for consecutive slots. With no values it is a heartbeat. */
export interface Accept {
  readonly type: 'accept';
  readonly ballot: number;
  readonly firstSlot: number;
  readonly values: readonly Uint8Array[];
  readonly commitIndex: number;
  /** Counts the leader's rewinds, so that one lost message causes one rewind. */
  readonly stream: number;
  /** The latest read round. */
  readonly round: number;
  /** This is the heartbeat of a candidate that is still waiting for promises. */
  readonly campaigning?: boolean;
}

/** Phase 2b, for a whole prefix of the log. */
export interface Accepted {
  readonly type: 'accepted';
  readonly ballot: number;
  /** Every slot up to here is chosen, or accepted in this ballot. */
  readonly received: number;
  /** The same, and on disk. */
  readonly synced: number;
  /** The stream in which values did not follow on from `received`; 0 if they did. */
  readonly brokenStream: number;
  readonly round: number;
  /** The sender has more to apply than it wants to hold. */
  readonly full: boolean;
  /** The sender has lost its log, and cannot vote in phase 1 yet. */
  readonly repairing: boolean;
  /** Names this attempt at repair, for as long as the sender waits for a `RepairGoal`; else 0. */
  readonly repair: number;
  /** The sender may have forgotten a higher promise, and needs a goal that is `confirmed`. */
  readonly distrusted?: boolean;
  /** A large message from the leader is arriving. */
  readonly receiving?: boolean;
}

/** The sender has promised a higher ballot. */
interface Refuse {
  readonly type: 'refuse';
  readonly promised: number;
}

/** Chosen values, for a replica that would lead but knows less than the sender. */
export interface Teach {
  readonly type: 'teach';
  readonly promised: number;
  readonly firstSlot: number;
  readonly values: readonly Uint8Array[];
}

/** The slots up to `slot` are now only in the sender's snapshot, which may reach further. */
export interface Offer {
  readonly type: 'offer';
  readonly promised: number;
  readonly slot: number;
}

/** Whatever a repairing acceptor once accepted that still matters lies at or before `slot`. */
export interface RepairGoal {
  readonly type: 'repairGoal';
  readonly ballot: number;
  readonly repair: number;
  readonly slot: number;
  /** Since the attempt began, a member of every quorum has shown that it knows no later ballot. */
  readonly confirmed?: boolean;
}

/** The leader asks the receiver to campaign now. */
interface TakeOver {
  readonly type: 'takeOver';
  readonly ballot: number;
  readonly commitIndex: number;
}

/** The receiver has been removed, and the cluster no longer needs it. */
interface Dismiss {
  readonly type: 'dismiss';
}

export type Message =
  | Probe
  | Support
  | Prepare
  | Promised
  | Accept
  | Accepted
  | Refuse
  | Teach
  | Offer
  | RepairGoal
  | TakeOver
  | Dismiss;

type Check = (value: unknown) => boolean;
type Shapes = { [M in Message as M['type']]: Record<Exclude<keyof M, 'type'>, Check> };

const count: Check = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const slot: Check = (value) => count(value) && value !== 0;
const flag: Check = (value) => typeof value === 'boolean';
const bytes: Check = (value) => value instanceof Uint8Array;
const option: Check = (value) => value === undefined || flag(value);
const values: Check = (value) => Array.isArray(value) && value.every(bytes);
const ballots: Check = (value) =>
  value === undefined || (Array.isArray(value) && value.every(count));
const entries: Check = (value) =>
  Array.isArray(value) &&
  value.every(
    (entry: Partial<ReportedEntry> | null) =>
      count(entry?.ballot) && bytes(entry?.value) && option(entry?.omitted),
  );

const shapes: Shapes = {
  probe: { attempt: count, commitIndex: count, patient: option },
  support: { attempt: count, promised: count },
  prepare: { ballot: count, commitIndex: count, ballots, patient: option },
  promise: { ballot: count, commitIndex: count, entries },
  accept: {
    ballot: count,
    firstSlot: slot,
    values,
    commitIndex: count,
    stream: count,
    round: count,
    campaigning: option,
  },
  accepted: {
    ballot: count,
    received: count,
    synced: count,
    brokenStream: count,
    round: count,
    full: flag,
    repairing: flag,
    repair: count,
    distrusted: option,
    receiving: option,
  },
  refuse: { promised: count },
  teach: { promised: count, firstSlot: slot, values },
  offer: { promised: count, slot },
  repairGoal: { ballot: count, repair: count, slot: count, confirmed: option },
  takeOver: { ballot: count, commitIndex: count },
  dismiss: {},
};

const fieldsByType = new Map<unknown, [string, Check][]>(
  Object.entries(shapes).map(([type, shape]) => [type, Object.entries(shape)]),
);

/** Checks what came off a network, and throws an `InputError` unless it is a `Message`. */
export function parseMessage(input: unknown): Message {
  const message = input as Record<string, unknown> | null | undefined;
  const fields = fieldsByType.get(message?.type);
  if (!message || !fields) throw new InputError('MALFORMED', 'not a Paxos message');
  for (const [name, check] of fields) {
    if (!check(message[name])) {
      throw new InputError('MALFORMED', `bad ${name} in a Paxos ${message.type} message`);
    }
  }
  return input as Message;
}
