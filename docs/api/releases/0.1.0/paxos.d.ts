// @psmr/paxos, as "pnpm surface" reports it.

import { Changes, DurableState, Entry, Membership } from '@psmr/core';

interface Accept {
    readonly type: 'accept';
    readonly ballot: number;
    readonly firstSlot: number;
    readonly values: readonly Uint8Array[];
    readonly commitIndex: number;
    readonly stream: number;
    readonly round: number;
}

interface Accepted {
    readonly type: 'accepted';
    readonly ballot: number;
    readonly received: number;
    readonly synced: number;
    readonly brokenStream: number;
    readonly round: number;
    readonly full: boolean;
    readonly repairing: boolean;
    readonly repair: number;
}

export interface Chosen {
    readonly slot: number;
    readonly value: Uint8Array;
}

interface Dismiss {
    readonly type: 'dismiss';
}

export interface Effects {
    readonly messages: readonly Envelope[];
    readonly changes: Changes | undefined;
    readonly fetchSnapshot: {
        readonly from: number;
        readonly ballot: number;
    } | undefined;
}

export interface Envelope {
    readonly to: number;
    readonly message: Message;
}

export interface Leadership {
    readonly ballot: number;
    readonly established: boolean;
    requestRound(): number;
    readonly confirmedRound: number;
    handOverTo(id: number): void;
    successor(): number | undefined;
    caughtUp(id: number): boolean;
    reaches(membership: Membership): boolean;
}

export type Message = Probe | Support | Prepare | Promised | Accept | Accepted | Refuse | Teach | Offer | RepairGoal | TakeOver | Dismiss;

interface Offer {
    readonly type: 'offer';
    readonly promised: number;
    readonly slot: number;
}

export declare function parseMessage(input: unknown): Message;

export declare class Paxos {
    constructor(options: PaxosOptions);
    get leadership(): Leadership | undefined;
    get leaderId(): number | undefined;
    get promised(): number;
    get commitIndex(): number;
    get membership(): Membership;
    get repairing(): boolean;
    get current(): boolean;
    get dismissed(): boolean;
    get canPropose(): boolean;
    propose(value: Uint8Array): number;
    tick(): void;
    receive(from: number, message: Message): void;
    persisted(): void;
    takeEffects(): Effects;
    nextChosen(): Chosen | undefined;
    compact(slot: number, retainedBytesMax?: number): void;
    installSnapshot(slot: number, membership?: Membership): boolean;
}

export interface PaxosOptions extends Partial<Tuning> {
    readonly id: number;
    readonly membership: Membership;
    readonly restored?: DurableState;
    readonly random: () => number;
    readonly membershipIn?: (value: Uint8Array) => Membership | undefined;
}

interface Prepare {
    readonly type: 'prepare';
    readonly ballot: number;
    readonly commitIndex: number;
}

interface Probe {
    readonly type: 'probe';
    readonly attempt: number;
    readonly commitIndex: number;
}

interface Promised {
    readonly type: 'promise';
    readonly ballot: number;
    readonly commitIndex: number;
    readonly entries: readonly Entry[];
}

interface Refuse {
    readonly type: 'refuse';
    readonly promised: number;
}

interface RepairGoal {
    readonly type: 'repairGoal';
    readonly ballot: number;
    readonly repair: number;
    readonly slot: number;
}

interface Support {
    readonly type: 'support';
    readonly attempt: number;
    readonly promised: number;
}

interface TakeOver {
    readonly type: 'takeOver';
    readonly ballot: number;
    readonly commitIndex: number;
}

interface Teach {
    readonly type: 'teach';
    readonly promised: number;
    readonly firstSlot: number;
    readonly values: readonly Uint8Array[];
}

export interface Tuning {
    readonly electionTicks: number;
    readonly pipelineSlots: number;
    readonly messageBytesMax: number;
    readonly unsyncedBytesMax: number;
    readonly unappliedBytesMax: number;
    readonly tailBytes: number;
}

export {};
