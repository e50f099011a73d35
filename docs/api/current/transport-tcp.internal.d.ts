// @psmr/transport-tcp/internal, as "pnpm surface" reports it.

import { Socket } from 'node:net';

export declare function descriptorOf(socket: Socket): number;

export declare function writeNow(socket: Socket, descriptor: number, bytes: Uint8Array, start: number, end: number): number;

export {};
