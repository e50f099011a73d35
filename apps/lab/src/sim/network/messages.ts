/** The fields of a message between peers that faults and checks look at. */
export interface PeerMessage {
  readonly type?: string;
  readonly ballot?: number;
  readonly commitIndex?: number;
  readonly promised?: number;
  readonly firstSlot?: number;
  readonly values?: readonly Uint8Array[];
  readonly entries?: readonly { readonly value: Uint8Array }[];
  readonly transfer?: number;
  readonly index?: number;
  readonly bytes?: Uint8Array | null;
}

/** What arrives is the receiver's own, as it would be after encoding and decoding. */
export function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (Array.isArray(value)) return value.map(copyOf);
  const copy: Record<string, unknown> = {};
  for (const name in value) copy[name] = copyOf((value as Record<string, unknown>)[name]);
  return copy;
}

/** About how many bytes the value takes on the wire. */
export function sizeOf(value: unknown): number {
  if (typeof value === 'string') return 1 + value.length;
  if (typeof value !== 'object' || value === null) return 4;
  if (value instanceof Uint8Array) return value.length;
  let bytes = 0;
  if (Array.isArray(value)) for (const item of value) bytes += sizeOf(item);
  else for (const name in value) bytes += sizeOf((value as Record<string, unknown>)[name]);
  return bytes;
}
