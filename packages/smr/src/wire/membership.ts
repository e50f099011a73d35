import type { Membership, Reader, Writer } from '@psmr/core';

export function writeMembership(out: Writer, { version, members, removed }: Membership): void {
  out.uint(version);
  out.arrayHeader(members.length);
  for (const { id, address, voter } of members) {
    out.arrayHeader(3);
    out.uint(id);
    out.string(address);
    out.boolean(voter);
  }
  out.arrayHeader(removed.length);
  for (const id of removed) out.uint(id);
}

export function readMembership(input: Reader): Membership {
  const version = input.uint();
  const members = readList(input, () => {
    input.arrayLength();
    return { id: input.uint(), address: input.string(), voter: input.boolean() };
  });
  return { version, members, removed: readList(input, () => input.uint()) };
}

/** Grows as it reads, so that a false length costs no memory. */
function readList<Item>(input: Reader, readItem: () => Item): Item[] {
  const items: Item[] = [];
  for (let left = input.arrayLength(); left > 0; left--) items.push(readItem());
  return items;
}

export function laterOf(known: Membership, other: Membership | undefined): Membership {
  return other && other.version > known.version ? other : known;
}
