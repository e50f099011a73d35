// @psmr/kvstore/redis, as "pnpm surface" reports it.

import { Memory } from '@psmr/core';

export declare const expireFlags: {
    readonly ifNone: 1;
    readonly ifAny: 2;
    readonly ifLater: 4;
    readonly ifEarlier: 8;
};

export declare const expiries: {
    readonly never: 0;
    readonly keep: 1;
    readonly after: 2;
    readonly at: 3;
};

export declare class Glob {
    constructor(pattern: Uint8Array);
    matches({ bytes, at: start, end }: Span): boolean;
}

export declare const redisLimits: {
    readonly stepsMax: 8192;
    readonly patternBytesMax: 1024;
    readonly deadlineMsMax: number;
};

export declare const redisOpcodes: {
    readonly get: 1;
    readonly put: 2;
    readonly del: 3;
    readonly incr: 4;
    readonly call: 11;
    readonly sequence: 32;
    readonly watch: 33;
    readonly set: 34;
    readonly putNew: 35;
    readonly append: 36;
    readonly getRange: 37;
    readonly setRange: 38;
    readonly length: 39;
    readonly rename: 40;
    readonly expire: 41;
    readonly deadline: 42;
    readonly keys: 43;
    readonly count: 44;
    readonly clear: 45;
};

export declare const setFlags: {
    readonly ifAbsent: 1;
    readonly ifPresent: 2;
    readonly returnOld: 4;
};

interface Span extends Memory {
    readonly at: number;
    readonly end: number;
}

export {};
