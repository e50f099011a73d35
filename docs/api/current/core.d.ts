// @psmr/core, as "pnpm surface" reports it.

export interface Acceptance {
    readonly ballot: number;
    readonly firstSlot: number;
    readonly values: readonly Uint8Array[];
}

export declare class AccessSet {
    readonly hashes: Int32Array<ArrayBuffer>;
    readonly writes: Uint8Array<ArrayBuffer>;
    count: number;
    barrier: boolean;
    cheap: boolean;
    readOnly: boolean;
    get prefixCount(): number;
    clear(): void;
    readAll(): void;
    writeAll(): void;
    read(key: Uint8Array | string): void;
    write(key: Uint8Array | string): void;
    readPrefix(prefix: Uint8Array | string): void;
    writePrefix(prefix: Uint8Array | string): void;
    addRange(memory: Memory, start: number, end: number, write: boolean): void;
    addPrefix(memory: Memory, start: number, end: number, write: boolean): void;
    addHash(hash: number, write: boolean): void;
}

export interface AdmissionContext {
    readonly admin: boolean;
    readonly stateBytesMax?: number;
    requireLevel?(level: number, feature: string): void;
    readonly monotonicMs?: number;
}

export interface Alert {
    readonly code: string;
    readonly message: string;
}

export interface Changes {
    readonly standing?: Standing;
    readonly acceptances: readonly Acceptance[];
    readonly commitIndex: number;
}

export declare function checkedCount(name: string, value: number, max: number, min?: number): number;

export type ClientMessage = readonly [
    type: 'run',
    session: number,
    firstSequence: number,
    settledBelow: number,
    writes: Uint8Array,
    reads: Uint8Array,
    repeats?: number,
    passedBelow?: number,
    takesDetails?: boolean
] | readonly [
    type: 'call',
    id: number,
    name: string,
    ...args: unknown[]
];

export interface CommandRunner {
    execute(command: Reader, reply: Writer, position: LogPosition, events?: Publisher): void;
}

export interface Connection {
    send(message: unknown): void;
    readonly congested: boolean;
    readonly unsentBytes?: number;
    pause(): void;
    resume(): void;
    close(): void;
    destroy?(): void;
}

export interface ConnectionListener {
    onMessage(message: unknown): void;
    onDrain(): void;
    onProgress?(): void;
    onClose(error?: Error): void;
}

export interface ContentionProbe {
    readonly wanted: boolean;
    observe(command: Reader, isFree: (access: AccessSet) => boolean): void;
}

export declare function copyBytes(from: Memory, start: number, end: number, to: Memory, at: number): void;

export type Dial = (address: string, listener: ConnectionListener, signal: AbortSignal) => Promise<Connection>;

export interface DiskSpace {
    readonly freeBytes: number;
    readonly draftBytes: number;
    readonly snapshotReserveBytes?: number;
    readonly stalled: boolean;
}

export interface DurableState extends Standing {
    readonly snapshotSlot: number;
    readonly entries: readonly Entry[];
    readonly commitIndex: number;
}

export interface Entry {
    readonly ballot: number;
    readonly value: Uint8Array;
}

export declare const eventKinds: {
    readonly event: 1;
    readonly progress: 2;
    readonly ended: 3;
    readonly started: 4;
};

export type EventsMessage = readonly [
    type: 'events',
    list: Uint8Array,
    more: boolean
];

export interface Executable extends CommandRunner {
    access(command: Reader, access: AccessSet): void;
    share?(): Shared;
    readonly contention?: ContentionProbe;
}

export declare function formatAddress({ host, port }: {
    host: string;
    port: number;
}): string;

export declare function hashBytes(view: DataView, start: number, end: number, seed?: number): number;

export declare class InputError extends PsmrError {
    readonly details?: string | undefined;
    constructor(code: string, message: string, options?: ErrorOptions & {
        readonly details?: string | undefined;
    });
}

export declare function invariant(condition: unknown, claim: string): asserts condition;

export declare const limits: {
    readonly membersMax: 15;
    readonly replicaIdMax: 65535;
    readonly commandBytesMax: number;
    readonly replyBytesMax: number;
    readonly eventBytesMax: number;
    readonly keysPerCommandMax: 4096;
    readonly commandsPerMessageMax: 4096;
    readonly snapshotChunkBytesMax: number;
    readonly clientFrameBytesMax: number;
    readonly peerFrameBytesMax: number;
};

export declare function lock(words: Int32Array, at: number): void;

export type Logger = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>;

export interface LogPosition {
    readonly timeMs: number;
    readonly slot: number;
    readonly offset: number;
}

export interface Maintenance {
    scrub(): void;
    readonly compactionDue: boolean;
    compact(): void;
}

export interface Member {
    readonly id: number;
    readonly address: string;
    readonly voter: boolean;
}

export interface Membership {
    readonly version: number;
    readonly members: readonly Member[];
    readonly removed: readonly number[];
}

export interface Memory {
    readonly bytes: Uint8Array;
    readonly view: DataView;
}

export declare function memoryOf(bytes: Uint8Array): Memory;

export interface Metadata {
    get(name: string): unknown;
    set(name: string, value: unknown): Promise<void>;
}

export declare const nodeRuntime: Runtime;

export declare function parseAddress(text: string): {
    host: string;
    port: number;
};

export interface Position {
    readonly slot: number;
    readonly offset: number;
}

export declare class PrefixClaims {
    readonly hashes: Int32Array<ArrayBuffer>;
    readonly modes: Uint8Array<ArrayBuffer>;
    count: number;
    barrier: boolean;
    appliesTo(access: AccessSet): boolean;
    gather(access: AccessSet, idle: boolean): void;
    commit(): void;
}

export interface Preparation {
    isNeeded(command: Reader, caller: AdmissionContext): boolean;
    commandFor(commands: Uint8Array, caller: AdmissionContext): Uint8Array;
    mustWait?(note: Reader): boolean;
}

export declare class PsmrError extends Error {
    readonly code: string;
    constructor(code: string, message: string, options?: ErrorOptions);
}

export declare class Publisher {
    publish(key: Uint8Array | string, value?: Uint8Array | string): void;
    publishFrom(key: Span, value: Span | undefined): void;
    begin(out?: Writer): void;
    retract(): void;
    event(): Reader;
}

export declare class Queue<Item> {
    length: number;
    push(item: Item): void;
    peek(index?: number): Item | undefined;
    shift(): Item | undefined;
    drain(): Item[];
}

export declare class Reader implements Memory {
    bytes: Uint8Array;
    view: DataView;
    at: number;
    end: number;
    constructor(bytes?: Uint8Array);
    focus(memory: Memory, start: number, end: number): this;
    get done(): boolean;
    rest(): Buffer;
    atBin(): boolean;
    bin(): number;
    binInto(content: Reader): Reader;
    binCopy(): Buffer;
    nil(): boolean;
    boolean(): boolean;
    arrayLength(): number;
    uint(): number;
    bigint(): bigint;
    string(): string;
}

export interface ReadySink {
    push(ticket: number): void;
}

export type Refusal = readonly [
    code: string,
    message: string
];

export interface Releaser {
    remove(ticket: number, ready: ReadySink): void;
}

export type ReplicaMessage = readonly [
    type: 'results',
    writes: Uint8Array,
    reads: Uint8Array
] | readonly [
    type: 'return',
    id: number,
    refusal: Refusal | null,
    value: unknown
] | readonly [
    type: 'members',
    addresses: readonly string[]
] | readonly [
    type: 'redirect',
    leader: string | null,
    addresses: readonly string[]
] | readonly [
    type: 'expired'
] | readonly [
    type: 'error',
    code: string,
    message: string
] | readonly [
    type: 'alive'
];

export interface ReplicaReport {
    readonly clusterName: string;
    readonly id: number;
    readonly role: 'leader' | 'follower' | 'learner';
    readonly leaderId: number | null;
    readonly ballot: number;
    readonly commitIndex: number;
    readonly appliedIndex: number;
    readonly keys: number;
    readonly digest: string;
    readonly repairing: boolean;
    readonly membership: Membership;
    readonly level?: number;
    readonly levelMax?: number;
    readonly alerts?: readonly Alert[];
}

export interface Reservations {
    readonly exhausted: boolean;
    take(): () => void;
}

export declare const revisions: {
    offsetMax: number;
    of({ slot, offset }: Position): bigint;
    positionOf(revision: bigint): Position;
    write(out: Writer, { slot, offset }: Position): void;
};

export interface Rights {
    readonly admin: boolean;
    readonly operator: boolean;
}

export interface Runtime {
    wallMs(): number;
    monotonicMs(): number;
    after(delayMs: number, callback: () => void): () => void;
    defer(callback: () => void): void;
    random(): number;
}

export interface Scheduler extends Releaser {
    readonly window: number;
    readonly ordersPrefixes?: boolean;
    insert(ticket: number, access: AccessSet, ready: ReadySink): boolean;
    flush(ready: ReadySink): void;
    isFree(access: AccessSet): boolean;
    share(): Shared;
}

export interface Shared {
    readonly module: string;
    readonly data: unknown;
}

export declare const silentLogger: Logger;

export interface SnapshotCheck {
    add(chunk: Uint8Array): void;
    finish(): void;
}

export interface SnapshotReader {
    readonly slot: number;
    readonly sizeBytes: number;
    read(): Promise<Uint8Array | undefined>;
    close(): Promise<void>;
}

export interface SnapshotWriter {
    write(chunk: Uint8Array): Promise<void>;
    commit(): Promise<void>;
    abort(): Promise<void>;
}

type Span = Memory & {
    readonly at: number;
    readonly end: number;
};

export interface Standing {
    readonly promised: number;
    readonly repairing: boolean;
}

export interface StateMachine extends Executable {
    admit?(command: Reader, caller: AdmissionContext, note?: Reader): Uint8Array | undefined;
    readonly preparation?: Preparation;
    readonly reservations?: Reservations;
    prefetch?(command: Reader): void;
    readonly sizeBytes?: number;
    readonly maintenance?: Maintenance;
    readonly upkeep?: Upkeep;
    summary(): StateSummary;
    snapshot(): Iterator<Uint8Array>;
    checkSnapshot?(): SnapshotCheck;
    restore(chunks: AsyncIterable<Uint8Array>): Promise<void>;
}

export interface StateSummary {
    readonly digest: string;
    readonly keys: number;
}

export interface Storage {
    readonly metadata?: Metadata;
    space?(): Promise<DiskSpace>;
    readonly failed: Promise<Error>;
    recover(): DurableState;
    append(changes: Changes): Promise<void>;
    createSnapshot(slot: number): Promise<SnapshotWriter>;
    openSnapshot(): Promise<SnapshotReader | undefined>;
    close(): Promise<void>;
}

export interface Transport {
    start(listener: TransportListener): Promise<void>;
    setMembers(members: readonly Member[]): void;
    sendToPeer(id: number, message: unknown): void;
    close(): Promise<void>;
}

export interface TransportListener {
    onPeerMessage(from: number, message: unknown): void;
    onPeerProgress?(from: number): void;
    onClient(connection: Connection, rights: Rights): ConnectionListener;
    onFailure(error: Error): void;
}

export declare function unlock(words: Int32Array, at: number): void;

export interface Upkeep {
    dueMs(): number;
    readonly command: Uint8Array;
    rewind?(byMs: number): Uint8Array;
    postpone?(byMs: number): Uint8Array;
}

export declare function waitForLocksForever(): void;

export type WatchMessage = readonly [
    type: 'watch',
    watches: Uint8Array,
    awaitedSlot?: number
] | readonly [
    type: 'unwatch',
    ids: Uint8Array
];

export declare class Writer implements Memory {
    bytes: Buffer;
    view: DataView;
    length: number;
    constructor(capacityBytes?: number);
    reset(): void;
    written(): Buffer;
    take(): Buffer;
    raw(bytes: Uint8Array): void;
    rawFrom(from: Memory, start: number, end: number): void;
    nil(): void;
    boolean(value: boolean): void;
    arrayHeader(length: number): void;
    uint(value: number): void;
    bigint(value: bigint): void;
    string(text: string): void;
    bin(content: Uint8Array | string): void;
    binFrom(from: Memory, start: number, end: number): void;
    openBin(): number;
    closeBin(start: number): void;
    claim(count: number): number;
}

export {};
