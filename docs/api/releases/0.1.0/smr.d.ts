// @psmr/smr, as "pnpm surface" reports it.

import { Dial, InputError, Logger, LogPosition, Membership, Queue, Reader, ReplicaMessage, ReplicaReport, Rights, Runtime, Scheduler, StateMachine, StateSummary, Storage, Transport, Writer } from '@psmr/core';
import { Executor, ExecutorStats } from '@psmr/executor';
import { Chosen, Leadership, Paxos, Tuning } from '@psmr/paxos';

declare class Admission {
    check(list: Uint8Array, kind: Kind, caller: Rights, repeats?: number): Checked;
}

declare class Applier {
    readonly feeder: Feeder;
    get quiet(): boolean;
    get restoring(): boolean;
    whenQuiet(task: () => void): void;
    exclusively(task: () => Promise<void>): Promise<void>;
    close(): void;
    releaseReads({ requests }: Client): void;
    advance(): void;
}

interface Aside {
    readonly index: number;
    readonly command: Reader;
}

declare class Backups {
    begin(client: Client): Promise<Mark & {
        id: number;
    }>;
    next(client: Client, id: number): Promise<Uint8Array | null>;
    tick(): void;
}

interface Capture {
    readonly slot: number;
    readonly chunks: Iterator<Uint8Array, undefined>;
    release(): void;
}

interface Checked {
    readonly items: Reader;
    readonly count: number;
    readonly asides: Aside[];
    readonly barrier: boolean;
}

declare class Client {
    readonly rights: Rights;
    readonly requests: Queue<Request>;
    unanswered: number;
    unlogged: number;
    closed: boolean;
    office: Office | undefined;
    get swamped(): boolean;
    answerWrite(sequence: number, result: Result): void;
    answerRead(id: number, result: Result): void;
    answerCall(id: number, refusal: Refused | undefined, value?: unknown): void;
    flush(): void;
    send(message: ReplicaMessage): void;
    reassure(): void;
    onDrain(): void;
    hold(reason: Hold): void;
    release(reason: Hold): void;
    end(farewell?: ReplicaMessage): void;
}

declare class Feeder {
    readonly position: {
        timeMs: number;
        slot: number;
        offset: number;
    };
    commands: number;
    complete({ session, client, numbered }: Owner, id: number, result: Result): void;
    drain(): Steps;
    applyUpkeep(command: Reader): Steps;
    finishReads(request: Request): Steps;
    applyWrites(section: Writes, request: Request | undefined): Steps;
}

type Hold = 'unread results' | 'replica busy';

export declare function jsonMachine<State extends object, Command>(options: JsonMachineOptions<State, Command>): StateMachine;

export interface JsonMachineOptions<State extends object, Command> {
    readonly initial: State;
    apply(state: State, command: Command, position: LogPosition): unknown;
}

type Kind = 'writes' | 'reads';

export declare function latestMembership(first: Membership, snapshotHead: Uint8Array | undefined, values: readonly Uint8Array[]): Membership;

interface Mark extends StateSummary {
    readonly slot: number;
}

declare class Office {
    readonly leadership: Leadership;
    readonly proposer: Proposer;
    readonly gate: ReadGate;
    readonly steward: Steward;
    readonly clients: Set<Client>;
    waitingBytes: number;
    readonly parts: OfficeParts;
    run(client: Client, run: Run): void;
    whenConfirmed(action: () => void): void;
    openSession(onOpen: (session: number) => void): void;
    closeSession(session: number, onClosed: () => void): void;
    weigh(client: Client, weightBytes: number): void;
    unweigh(weightBytes: number): void;
    forget(client: Client): void;
    propose(): void;
    tick(): void;
}

interface OfficeParts {
    readonly id: number;
    readonly paxos: Paxos;
    readonly state: ReplicatedState;
    readonly applier: Applier;
    readonly admission: Admission;
    readonly backups: Backups;
    readonly runtime: Runtime;
    readonly sessionLimits: SessionLimits;
    wake(): void;
}

interface Owner {
    readonly session: Session | undefined;
    readonly client: Client | undefined;
    readonly numbered: boolean;
}

interface Proposal {
    readonly section: Section;
    readonly request?: Request;
    readonly onApplied?: (succeeded: boolean) => void;
}

declare class Proposer {
    get ready(): boolean;
    add(proposal: Proposal): void;
    propose(timeMs: number): void;
    proposalsOf({ slot, value }: Chosen): readonly Proposal[] | undefined;
}

declare class ReadGate {
    enter(onOpen: () => void): void;
    advance(commitIndex: number, appliedSlot: number): boolean;
}

interface Refused {
    readonly code: string;
    readonly message: string;
}

export declare class Replica {
    readonly stopped: Promise<Error | undefined>;
    static start(parts: ReplicaParts, options?: ReplicaOptions): Promise<Replica>;
    private constructor();
    readonly dial: Dial;
    status(): ReplicaReport;
    unreadiness(): string | undefined;
    stats(): ReplicaStats;
    running(): ReturnType<Executor<Owner>['running']>;
    snapshot(): void;
    close(): Promise<void>;
    destroy(): Promise<void>;
}

export interface ReplicaOptions {
    readonly workers?: number;
    readonly inline?: boolean;
    readonly snapshotEvery?: number;
    readonly tickMs?: number;
    readonly sessions?: Partial<SessionLimits>;
    readonly paxos?: Partial<Tuning>;
}

export interface ReplicaParts {
    readonly id: number;
    readonly clusterName: string;
    readonly membership: Membership;
    readonly machine: StateMachine;
    readonly storage: Storage;
    readonly transport: Transport;
    readonly scheduler?: Scheduler;
    readonly logger?: Logger;
    readonly runtime?: Runtime;
}

export interface ReplicaStats {
    readonly lagSlots: number;
    readonly leaderChanges: number;
    readonly sessions: number;
    readonly waitingBytes: number;
    readonly snapshots: number;
    readonly snapshotBytes: number;
    readonly executor: ExecutorStats & {
        readonly pending: number;
    };
}

declare class ReplicatedState {
    readonly machine: StateMachine;
    sessions: Sessions;
    slot: number;
    timeMs: number;
    membership: Membership | undefined;
    capture(): Capture;
    restore(read: () => Promise<Uint8Array | undefined>): Promise<void>;
}

interface Request {
    readonly client: Client;
    readonly reads: Reader;
    readonly asides: Aside[];
    readonly firstSequence: number;
    readonly weightBytes: number;
    cleared: boolean;
}

type Result = Reader | Refused;

interface Run {
    readonly session: number;
    readonly firstSequence: number;
    readonly settledBelow: number;
    readonly writes: Uint8Array;
    readonly reads: Uint8Array;
    readonly repeats: number;
}

type Section = Writes | {
    readonly kind: 'open';
    readonly session: number;
    readonly limits: SessionLimits;
} | {
    readonly kind: 'close';
    readonly session: number;
} | {
    readonly kind: 'upkeep';
    readonly items: Reader;
} | {
    readonly kind: 'time';
};

declare class Session {
    next: number;
    lastUsedMs: number;
    forgottenBelow: number;
    get resultBytes(): number;
    remember(sequence: number, result: Result): void;
    settle(sequence: number): void;
    forgetResults(): void;
    recall(): (sequence: number) => Result;
    keptResults(): Uint8Array;
    restoreResults(kept: Uint8Array): void;
}

interface SessionLimits {
    readonly countMax: number;
    readonly idleMs: number;
}

declare class Sessions {
    get count(): number;
    open(id: number, limits: SessionLimits, timeMs: number): boolean;
    close(id: number): void;
    use(id: number, settledBelow: number, timeMs: number): Session | undefined;
    closeIdle(timeMs: number): void;
    remember(session: Session, sequence: number, result: Result): void;
    write(out: Writer): void;
}

type Steps = Generator<void, void, void>;

declare class Steward {
    change(change: Wish['change'], done: Wish['done']): void;
    handOverTo(to: number, done: Wish['done']): void;
    tick(): void;
    propose(): void;
}

interface Wish {
    readonly change: (membership: Membership) => Membership;
    readonly done: (refusal?: InputError) => void;
}

interface Writes {
    readonly kind: 'writes';
    readonly session: number;
    readonly firstSequence: number;
    readonly settledBelow: number;
    readonly unlogged: number;
    readonly items: Reader;
}

export {};
