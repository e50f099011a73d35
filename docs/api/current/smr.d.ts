// @psmr/smr, as "pnpm surface" reports it.

import { AdmissionContext, Changes, Dial, InputError, Logger, LogPosition, Membership, Queue, Reader, ReplicaMessage, ReplicaReport, Rights, Runtime, Scheduler, SnapshotCheck, StateMachine, StateSummary, Storage, Transport, Writer } from '@psmr/core';
import { Executor, ExecutorStats } from '@psmr/executor';
import { Chosen, Leadership, Message, Paxos, Tuning } from '@psmr/paxos';

declare class Admission {
    check(list: Uint8Array, kind: Kind, caller: AdmissionContext, repeats?: number, countMax?: number): Checked;
}

declare class AdmissionQueue {
    suspensions: number;
    get length(): number;
    add(client: Client, run: Run): void;
    advance(): void;
    remove(client: Client): void;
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

interface BriefStamp {
    readonly run: number;
    readonly stateHash: number;
    readonly reached: Watermark;
}

interface Cancel {
    readonly type: 'cancel';
    readonly transfer: number;
}

interface Capture {
    readonly slot: number;
    readonly chunks: Iterator<Uint8Array, undefined>;
    release(): void;
}

interface Checked {
    readonly items: Reader;
    readonly count: number;
    readonly listBytes: number;
    readonly asides: Aside[];
    readonly barrier: boolean;
}

export declare function checkedBackup({ slot, chunks }: {
    readonly slot: number;
    readonly chunks: AsyncIterable<Uint8Array>;
}, machine: StateMachine): AsyncGenerator<Uint8Array>;

interface Chunk {
    readonly type: 'chunk';
    readonly transfer: number;
    readonly index: number;
    readonly bytes: Uint8Array | null;
}

declare class Client {
    readonly rights: Rights;
    readonly account: ReplyAccount;
    readonly writeWindow: ResultWindow;
    readonly readWindow: ResultWindow;
    readonly requests: Queue<Request>;
    unanswered: number;
    unlogged: number;
    closed: boolean;
    office: Office | undefined;
    get held(): boolean;
    get congested(): boolean;
    get swamped(): boolean;
    get overflowing(): boolean;
    answerWrite(sequence: number, result: Result): void;
    answerRead(id: number, result: Result): void;
    deferRead(id: number): void;
    answerCall(id: number, refusal: Refused | undefined, value?: unknown): void;
    flush(): void;
    send(message: ReplicaMessage): void;
    recount(): void;
    reassure(): void;
    sendAlive(): void;
    onDrain(): void;
    onClose(): void;
    hold(reason: Hold): void;
    release(reason: Hold): void;
    end(farewell?: ReplicaMessage): void;
    abandon(): void;
}

interface Digest {
    readonly type: 'digest';
    readonly slot: number;
    readonly digest: string;
    readonly copied: boolean;
}

declare class DiskGuard {
    full: boolean;
    get freeBytes(): number | undefined;
    get stateBytesMax(): number;
    get marginBytes(): number;
    get snapshotDue(): boolean;
    get awaitingSnapshot(): boolean;
    get snapshotFits(): boolean;
    onAppend({ acceptances }: Changes): void;
    tick(): Promise<void> | undefined;
    measure(countsHold?: () => boolean): Promise<void>;
}

declare class Feeder {
    readonly position: {
        timeMs: number;
        slot: number;
        offset: number;
    };
    commands: number;
    get turnIsFull(): boolean;
    beginTurn(): void;
    complete({ session, client, numbered, reservation }: Owner, id: number, result: Result): void;
    drain(): Steps;
    applyUpkeep(command: Reader): Steps;
    finishReads(request: Request): Steps;
    applyWrites(section: Writes, request: Request | undefined): Steps;
}

interface Fetch {
    readonly type: 'fetch';
    readonly transfer: number;
    readonly index: number;
    readonly ballot: number;
}

type Hold = 'unread results' | 'replica busy' | 'awaiting admission' | 'no room for replies';

export declare function holdsMembership(value: Uint8Array): boolean;

export declare function jsonMachine<State extends object, Command>(options: JsonMachineOptions<State, Command>): StateMachine;

export interface JsonMachineOptions<State extends object, Command> {
    readonly initial: State;
    apply(state: State, command: Command, position: LogPosition): unknown;
}

type Kind = 'writes' | 'reads';

export declare function latestMembership(first: Membership, snapshotHead: Uint8Array | undefined, values: readonly Uint8Array[]): Membership;

declare class LogClock {
    nowMs(): number;
    leadMs(): number;
    tick(): void;
}

interface Mark extends StateSummary {
    readonly slot: number;
}

declare class Office {
    readonly leadership: Leadership;
    readonly proposer: Proposer;
    readonly gate: ReadGate;
    readonly steward: Steward;
    readonly unadmitted: AdmissionQueue;
    readonly clients: Set<Client>;
    waitingBytes: number;
    readonly parts: OfficeParts;
    whenConfirmed(action: () => void): void;
    openSession(onOpen: (session: number) => void): void;
    closeSession(session: number, onClosed: () => void): void;
    weigh(client: Client, weightBytes: number): void;
    unweigh(weightBytes: number): void;
    forget(client: Client): void;
    close(): void;
    propose(): void;
    tick(): void;
    admitPart(client: Client, run: Run): void;
}

interface OfficeParts extends StewardParts {
    readonly state: ReplicatedState;
    readonly applier: Applier;
    readonly admission: Admission;
    readonly backups: Backups;
    readonly runtime: Runtime;
    readonly sessionLimits: SessionLimits;
    nowMs(): number;
    stateBytesMax(): number;
    wake(): void;
}

interface Origin {
    readonly slot: number;
    readonly stateHash: number;
    readonly foundersHash: number;
}

interface Outdated {
    readonly type: 'outdated';
    readonly run: number;
    readonly ballot: number;
    readonly slot: number;
}

interface Owner {
    readonly session: Session | undefined;
    readonly client: Client | undefined;
    readonly numbered: boolean;
    readonly reservation: Reservation | undefined;
}

type PeerMessage = Message | Fetch | Chunk | Cancel | Digest | Outdated;

interface PeerReport {
    readonly stamp: Stamp | undefined;
    readonly receivedMs: number;
    readonly receivedTick: number;
}

declare class Peers {
    readonly send: SendToPeer;
    screen(from: number, message: PeerMessage, stamp: Stamp | BriefStamp | undefined): boolean;
    latest(id: number): PeerReport | undefined;
    recent(id: number): PeerReport | undefined;
    levelOf(id: number): number;
    onMembership({ members, removed }: Membership): void;
    tick(): void;
    storeWatermarks(): void;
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

export interface Replayed extends StateSummary {
    readonly slot: number;
    readonly chunks: AsyncIterable<Uint8Array>;
}

export declare function replayLog(machine: StateMachine, snapshot: AsyncIterator<Uint8Array, undefined>, values: AsyncIterable<Uint8Array>): Promise<Replayed>;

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
    readonly maxLevel?: number;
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
    readonly replies: ReplyStats;
    readonly snapshots: number;
    readonly snapshotBytes: number;
    readonly digestMismatches: number;
    readonly diskFreeBytes: number | undefined;
    readonly stateBytesMax: number;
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
    level: number;
    rewoundMs: number;
    timeResets: number;
    rewind({ timeMs, rewoundMs, byMs }: Rewind): boolean;
    capture(): Capture;
    restore(read: () => Promise<Uint8Array | undefined>): Promise<void>;
    check(head: SnapshotHead): SnapshotCheck;
}

declare class ReplyAccount {
    unsentBytes: number;
    takenBytes: number;
    creditBytes: number;
    get needsCredit(): boolean;
    claim(sizeBytes: number): boolean;
    obtainRoom(): boolean;
    onIdle(): void;
    ageCredit(idle: boolean): void;
    dropCredit(): void;
    charge(sizeBytes: number): void;
    recount(unsentBytes: number): void;
}

interface ReplyStats {
    readonly unsentBytes: number;
    readonly heldClients: number;
    readonly closedClients: number;
}

interface Request {
    readonly client: Client;
    readonly reads: Reader;
    readonly writesBefore: number;
    readonly reservation: Reservation | undefined;
    readonly asides: Aside[];
    readonly firstSequence: number;
    readonly weightBytes: number;
    cleared: boolean;
}

declare class Reservation {
    enter(): void;
    leave(): void;
    end(): void;
}

type Result = Reader | Refused;

declare class ResultWindow {
    used: number;
    get free(): number;
    onAdmitted(commands: number): void;
    onResult(sizeBytes: number): void;
    onSkipped(): void;
}

interface Rewind {
    readonly timeMs: number;
    readonly rewoundMs: number;
    readonly byMs: number;
    readonly command: Reader;
}

declare class Run {
    readonly session: number;
    readonly settledBelow: number;
    readonly passedBelow: number;
    readonly repeatsAnswered: boolean;
    readonly sizeBytes: number;
    firstSequence: number;
    writes: Uint8Array;
    reads: Uint8Array;
    repeats: number;
    writesTaken: number;
    get done(): boolean;
    writesAheadOf(readsMax: number): number;
    dropWrites(writes: number, sizeBytes: number): void;
    takeReads(readsMax: number): Uint8Array;
    checkRest(): void;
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

type SendToPeer = (to: number, message: PeerMessage) => void;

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
    rewind(byMs: number): void;
    remember(session: Session, sequence: number, result: Result): void;
    write(out: Writer): void;
}

interface SnapshotHead {
    readonly slot: number;
    readonly timeMs: number;
    readonly membership: Membership | undefined;
    readonly sessionChunks: number;
    readonly level: number;
    readonly rewoundMs: number;
}

interface Stamp {
    readonly level: number;
    readonly wallMs: number;
    readonly stateBytesMax: number;
    readonly origin: Origin;
    readonly run: number;
    readonly began: Watermark;
    readonly reached: Watermark;
}

type Steps = Generator<void, void, void>;

declare class Steward {
    get proposing(): boolean;
    change(change: (membership: Membership) => Membership, done: Wish['done']): void;
    resetClock(done: Wish['done']): void;
    handOverTo(to: number, done: Wish['done']): void;
    tick(): void;
    propose(): void;
}

interface StewardParts {
    readonly id: number;
    readonly paxos: Paxos;
    readonly state: ReplicatedState;
    readonly peers: Peers;
    readonly clock: LogClock;
    readonly disk: DiskGuard;
    readonly levelMax: number;
    membership(): Membership;
}

interface Watermark {
    readonly ballot: number;
    readonly slot: number;
}

interface Wish {
    readonly nextValue: () => Uint8Array | undefined;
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
