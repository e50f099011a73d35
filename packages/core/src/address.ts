import { InputError } from './errors.js';

const ADDRESS = /^(?:\[([\da-f:.]+(?:%[\w.-]+)?)\]|([\w.-]+))\s*:\s*(\d{1,5})$/i;

/** Reads `HOST:PORT`, where the host is a name, an IPv4 address or an IPv6 address in brackets. */
export function parseAddress(text: string): { host: string; port: number } {
  const match = ADDRESS.exec(text.trim());
  const port = Number(match?.[3]);
  if (!match || port > 65_535) {
    throw new InputError(
      'BAD_ADDRESS',
      `${JSON.stringify(text)} is not an address; write HOST:PORT, such as 127.0.0.1:7401 or [::1]:7401`,
    );
  }
  return { host: (match[1] ?? match[2] ?? '').toLowerCase(), port };
}

export function formatAddress({ host, port }: { host: string; port: number }): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}
