/**
 * Length-prefixed MessagePack frames over TCP or TLS. A replica runs a `TcpTransport`; a client
 * connects with the function that `createDial` returns.
 */

export { createDial, type DialOptions } from './dial.js';
export type { Credentials, TcpTransportOptions } from './options.js';
export { isolateLookups, resolveHost } from './resolver.js';
export type { TlsOptions } from './tls.js';
export { TcpTransport, type TransportStats } from './transport.js';
