import { TLSSocket } from 'node:tls';
import { InputError, type Member, parseAddress } from '@psmr/core';
import type { Channel } from './channel.js';
import { printable } from './errors.js';
import { badHandshake, type Fields } from './hello.js';
import type { Party, PeerHandshake } from './peer-handshake.js';
import { HEARTBEAT, PeerLink, TICK_MS } from './peer-link.js';
import { Route, type RouteParts } from './route.js';
import { certificateOf, isValidFor } from './tls.js';

/** Peers that this replica does not know as members, perhaps because it is behind. */
const STRANGERS_MAX = 16;

export interface PeersParts extends Omit<RouteParts, 'shakeHands'> {
  readonly handshake: PeerHandshake;
  onRefusal(channel: Channel, error: Error): void;
}

interface Visitor {
  readonly link: PeerLink;
  readonly party: Party;
  readonly certificate: Buffer | undefined;
}

/** The links to and from the other replicas. */
export class Peers {
  messagesDropped = 0;
  private readonly parts: PeersParts;
  private readonly routes = new Map<number, Route>();
  private readonly visitors = new Map<number, Visitor>();
  private readonly ticker: NodeJS.Timeout;
  private closed = false;

  constructor(parts: PeersParts) {
    this.parts = parts;
    this.ticker = setInterval(() => {
      for (const route of this.routes.values()) route.tick();
      for (const { link } of this.visitors.values()) link.tick();
    }, TICK_MS);
  }

  get connectedCount(): number {
    return [...this.routes.values()].filter((route) => route.connected).length;
  }

  /** The list leaves this replica out. */
  setMembers(members: readonly Member[]): void {
    if (this.closed) return;
    for (const [id, route] of this.routes) {
      if (members.find((member) => member.id === id)?.address === route.member.address) continue;
      route.close();
      this.routes.delete(id);
    }
    const parts: RouteParts = {
      ...this.parts,
      shakeHands: (channel, id) => this.parts.handshake.dial(channel, id),
    };
    for (const member of members) {
      if (this.routes.has(member.id)) continue;
      this.routes.set(member.id, new Route(member, parts));
      const visitor = this.visitors.get(member.id);
      const refusal = visitor && this.refusalOf(visitor.party, visitor.certificate);
      if (refusal) visitor.link.channel.fail(refusal);
    }
  }

  /** A member is sent to on the link that this replica dialed, and a stranger on the stranger's. */
  send(id: number, message: unknown): void {
    const link = (this.routes.get(id) ?? this.visitors.get(id))?.link;
    if (!link?.send(message)) this.messagesDropped++;
  }

  receivingFrom(id: number): boolean {
    return this.visitors.get(id)?.link.receiving === true;
  }

  /** Ends the links of peers that are not members, which must then prove themselves anew. */
  dropStrangers(): void {
    for (const [id, { link }] of this.visitors) if (!this.routes.has(id)) link.channel.close();
  }

  async accept(channel: Channel, hello: Fields): Promise<void> {
    const certificate = requireCertificate(channel);
    const admit = (party: Party): void => {
      const refusal = this.refusalOf(party, certificate);
      if (refusal) throw refusal;
    };
    const party = await this.parts.handshake.accept(channel, hello, admit);
    if ((await channel.receive()) !== HEARTBEAT) throw badHandshake('nil');
    // The members, and the number of strangers, may have changed meanwhile.
    admit(party);
    if (this.closed) channel.close();
    else this.adopt(channel, party, certificate);
  }

  close(): void {
    this.closed = true;
    clearInterval(this.ticker);
    for (const route of this.routes.values()) route.close();
    for (const { link } of this.visitors.values()) link.channel.close();
    this.routes.clear();
    this.visitors.clear();
  }

  private adopt(channel: Channel, party: Party, certificate: Buffer | undefined): void {
    const { id } = party;
    const link = new PeerLink(channel, {
      onMessage: (message) => this.parts.onMessage(id, message),
      onProgress: () => this.parts.onProgress(id),
      onClose: (error) => {
        if (this.visitors.get(id)?.link === link) this.visitors.delete(id);
        if (error) this.parts.onRefusal(channel, error);
      },
    });
    this.visitors.get(id)?.link.channel.destroy();
    this.visitors.set(id, { link, party, certificate });
    this.routes.get(id)?.hurry();
  }

  private refusalOf(party: Party, certificate: Buffer | undefined): InputError | undefined {
    const member = this.routes.get(party.id)?.member;
    const { address } = member ?? party;
    if (certificate && !certifies(certificate, address)) {
      return new InputError(
        'TLS_FAILED',
        `the certificate of replica ${party.id} is not valid for the host of ${printable(address)}; issue it one that is`,
      );
    }
    if (member) return undefined;
    const others = [...this.visitors.keys()].filter(
      (id) => id !== party.id && !this.routes.has(id),
    );
    if (others.length < STRANGERS_MAX) return undefined;
    return new InputError(
      'TOO_MANY_PEERS',
      `${STRANGERS_MAX} replicas that are not members are connected already; stop those that were removed`,
    );
  }
}

function requireCertificate({ socket }: Channel): Buffer | undefined {
  if (!(socket instanceof TLSSocket)) return undefined;
  const certificate = certificateOf(socket);
  if (certificate) return certificate;
  throw new InputError('TLS_FAILED', "a peer must show a certificate from the cluster's CA");
}

function certifies(certificate: Buffer, address: string): boolean {
  try {
    return isValidFor(certificate, parseAddress(address).host);
  } catch {
    // No certificate is valid for what is not an address.
    return false;
  }
}
