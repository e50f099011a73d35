// dialer                                acceptor
//   hello: who I am, whom I want, nonce  ->
//                                        <-  hello: who I am, nonce
//   proof                                ->
//                                        <-  proof
//   known: whether that is the incarnation that I remember, both ways at once
//   receiving: whether a frame is still arriving on the other end's earlier link
//
// Until the other end has given its proof, nothing that it says is stored or can stop this replica.

import { createHmac, randomBytes } from 'node:crypto';
import { InputError, PsmrError } from '@psmr/core';
import type { Channel } from './channel.js';
import {
  badHandshake,
  checkCluster,
  type Fields,
  integerField,
  PROTOCOL_VERSION,
  receiveFields,
  receiveHello,
  sameSecret,
  textField,
} from './hello.js';
import type { TcpTransportOptions } from './options.js';
import { channelBindingOf } from './tls.js';

export interface Party {
  readonly id: number;
  readonly cluster: string;
  readonly address: string;
  readonly incarnation: string;
  readonly nonce: string;
}

export interface HandshakeHooks {
  peerSecret(): string | undefined;
  remember(id: number, incarnation: string): Promise<boolean>;
  receivingFrom(id: number): boolean;
  /** A proven peer remembers this replica with another data directory. */
  onDisowned(error: PsmrError): void;
}

type Role = 'dialer' | 'acceptor';

function partyOf(hello: Fields): Party {
  return {
    id: integerField(hello, 'id'),
    cluster: textField(hello, 'cluster'),
    address: textField(hello, 'address'),
    incarnation: textField(hello, 'incarnation'),
    nonce: textField(hello, 'nonce'),
  };
}

export class PeerHandshake {
  private readonly options: TcpTransportOptions;
  private readonly hooks: HandshakeHooks;

  constructor(options: TcpTransportOptions, hooks: HandshakeHooks) {
    this.options = options;
    this.hooks = hooks;
  }

  /** Says whether a frame is still arriving there on this replica's earlier link. */
  async dial(channel: Channel, to: number): Promise<boolean> {
    const dialer = this.introduce();
    channel.send({ psmr: PROTOCOL_VERSION, role: 'peer', to, ...dialer });
    const acceptor = partyOf(await receiveHello(channel));
    checkParties(dialer, acceptor, to);
    const prove = this.prover(channel, dialer, acceptor);
    channel.send({ proof: prove('dialer') });
    await checkProof(channel, prove('acceptor'));
    return (await this.compareMemories(channel, acceptor)).receiving === true;
  }

  /** `admit` is called once the dialer is proven, and may throw a refusal. */
  async accept(channel: Channel, hello: Fields, admit: (dialer: Party) => void): Promise<Party> {
    const dialer = partyOf(hello);
    const acceptor = this.introduce();
    checkParties(dialer, acceptor, integerField(hello, 'to'));
    channel.send({ psmr: PROTOCOL_VERSION, ...acceptor });
    const prove = this.prover(channel, dialer, acceptor);
    await checkProof(channel, prove('dialer'));
    admit(dialer);
    channel.send({ proof: prove('acceptor') });
    await this.compareMemories(channel, dialer);
    return dialer;
  }

  private introduce(): Party {
    const { id, clusterName: cluster, address, incarnation = '' } = this.options;
    return { id, cluster, address, incarnation, nonce: randomBytes(16).toString('hex') };
  }

  /** The nonces rule out a replay, the role a reflection, and the binding a relay between sessions. */
  private prover(channel: Channel, dialer: Party, acceptor: Party): (role: Role) => string {
    const facts = [dialer, acceptor].flatMap((party) => [
      party.id,
      party.cluster,
      party.address,
      party.incarnation,
      party.nonce,
    ]);
    const binding = channelBindingOf(channel.socket);
    const secret = this.hooks.peerSecret() ?? '';
    return (role) =>
      createHmac('sha256', secret)
        .update(JSON.stringify(['psmr peer', PROTOCOL_VERSION, role, binding, ...facts]))
        .digest('hex');
  }

  private async compareMemories(channel: Channel, other: Party): Promise<Fields> {
    const knowsOther = await this.hooks.remember(other.id, other.incarnation);
    channel.send({ known: knowsOther, receiving: this.hooks.receivingFrom(other.id) || undefined });
    const answer = await receiveFields(channel);
    const { known } = answer;
    if (typeof known !== 'boolean') throw badHandshake('true or false in "known"');
    if (!known) {
      const error = replaced(this.options.id, other.id);
      // Closing first lets this end's own answer leave, whatever the hook tears down.
      channel.close();
      this.hooks.onDisowned(error);
      throw error;
    }
    if (!knowsOther) throw replaced(other.id, this.options.id);
    return answer;
  }
}

function checkParties(dialer: Party, acceptor: Party, wantedId: number): void {
  checkCluster(acceptor.cluster, dialer.cluster);
  if (acceptor.id === wantedId && acceptor.id !== dialer.id) return;
  throw new InputError(
    'WRONG_REPLICA',
    `replica ${dialer.id} dialed replica ${wantedId} and reached replica ${acceptor.id}; check the members' ids and addresses`,
  );
}

async function checkProof(channel: Channel, expected: string): Promise<void> {
  if (sameSecret(textField(await receiveFields(channel), 'proof'), expected)) return;
  throw new InputError(
    'UNAUTHORIZED',
    'the peer secrets differ, or only one end has one; give every replica the same',
  );
}

function replaced(id: number, witness: number): PsmrError {
  return new PsmrError(
    'DATA_REPLACED',
    `replica ${witness} knew replica ${id} with another data directory: that was replaced, so replica ${id} has forgotten its promises and must not vote; remove it from the cluster and add it under a new id`,
  );
}
