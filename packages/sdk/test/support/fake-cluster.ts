// Replicas that only greet. Every other answer is given by the test, so that a test reads as a
// transcript of docs/protocol.md. They are reached through the `dial` option, with no socket.

import { InputError, PsmrError, Reader, Writer } from '@psmr/core';
import { MachineClient } from '@psmr/sdk';
import { FakeClock } from './clock.js';

/** Commands and replies are text. A command that starts with `r` only reads. */
export const textCodec = {
  write: (out, command) => out.raw(Buffer.from(command)),
  isReadOnly: (command) => command.startsWith('r'),
  read: (_command, reply) => reply.rest().toString(),
  filler: Buffer.from('filler'),
};

class FakeCluster {
  clock = new FakeClock();
  replicas = [1, 2, 3].map((id) => new FakeReplica(this, id));
  leader = this.replicas[0];
  ballot = 1;
  sessions = 0;
  /** Set it to `[code, message]` to refuse to open sessions. */
  sessionRefusal = null;

  get connections() {
    return this.replicas.flatMap(({ connections }) => connections);
  }

  get openConnections() {
    return this.connections.filter(({ closed }) => !closed);
  }

  elect(replica) {
    this.leader = replica;
    this.ballot++;
  }

  dial = (address, listener, signal) =>
    this.replicas.find((replica) => replica.address === address).accept(listener, signal);
}

class FakeReplica {
  /** `up`; `frozen`, which takes connections and says nothing; or `black hole`, which takes none. */
  state = 'up';
  /** Set it to have dials fail with that code. */
  dialError;
  /** Replaces fields of its status. */
  report = {};
  dialedAtMs = [];
  connections = [];

  constructor(cluster, id) {
    this.cluster = cluster;
    this.id = id;
    this.address = `replica${id}:7400`;
  }

  async accept(listener, signal) {
    this.dialedAtMs.push(this.cluster.clock.nowMs);
    if (this.dialError) throw new PsmrError(this.dialError, `${this.address} says no`);
    if (this.state === 'black hole') {
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
      throw new PsmrError('UNREACHABLE', `${this.address} is a black hole`);
    }
    this.connections.push(new FakeConnection(this, listener));
    return this.connections.at(-1);
  }

  /** The answer to a call that needs no script, or nothing. */
  answerTo({ id, name }) {
    const { cluster } = this;
    if (this.state !== 'up') return undefined;
    if (name === 'status') return ['return', id, null, this.status()];
    if (cluster.leader !== this) {
      return ['redirect', cluster.leader?.address ?? null, cluster.replicas.map((r) => r.address)];
    }
    if (name === 'attach') return ['return', id, null, null];
    if (name === 'open') return ['return', id, cluster.sessionRefusal, ++cluster.sessions];
    return undefined;
  }

  status() {
    const { replicas, leader, ballot } = this.cluster;
    const members = replicas.map(({ id, address }) => ({ id, address, voter: true }));
    const role = leader === this ? 'leader' : 'follower';
    const membership = { version: 0, members };
    return { clusterName: 'shop', id: this.id, role, ballot, membership, ...this.report };
  }
}

class FakeConnection {
  congested = false;
  unsentBytes = 0;
  closed = false;
  /** The `run` messages that the client has sent, decoded. */
  runs = [];
  calls = [];

  constructor(replica, listener) {
    this.replica = replica;
    this.listener = listener;
    this.clock = replica.cluster.clock;
  }

  /** The commands of each `run` message, writes first. */
  get messages() {
    return this.runs.map(({ writes, reads }) => [...writes, ...reads.map((read) => read.command)]);
  }

  send([type, ...fields]) {
    if (this.closed) return;
    if (type === 'run') {
      this.runs.push({ ...decodeRun(fields), atMs: this.clock.nowMs });
      return;
    }
    const [id, name, ...args] = fields;
    this.calls.push({ id, name, args });
    const answer = this.replica.answerTo({ id, name });
    if (answer) this.clock.defer(() => this.deliver(answer));
  }

  close() {
    this.closed = true;
  }

  say(...message) {
    this.deliver(message);
    return this.clock.advance();
  }

  /** Answers commands by their text, each with a reply or with `[code, message]`. */
  answer(results) {
    const writes = [];
    const reads = [];
    for (const [command, result] of Object.entries(results)) {
      const run = this.runs[this.messages.findLastIndex((sent) => sent.includes(command))];
      const read = run.reads.find((candidate) => candidate.command === command);
      if (read) reads.push([read.id, result]);
      else writes.push([run.first + run.writes.indexOf(command), result]);
    }
    return this.results(writes, reads);
  }

  /** Sends lists of `[number, result]`. */
  results(writes, reads = []) {
    return this.say('results', encodeResults(writes), encodeResults(reads));
  }

  /** Answers the latest call. */
  returns(value, refusal = null) {
    return this.say('return', this.calls.at(-1).id, refusal, value);
  }

  cut(error?) {
    this.closed = true;
    this.listener.onClose(error);
    return this.clock.advance();
  }

  deliver(message) {
    try {
      if (!this.closed) this.listener.onMessage(message);
    } catch (error) {
      // The transport treats an `InputError` in the same way.
      if (!(error instanceof InputError)) throw error;
      this.closed = true;
      this.listener.onClose(error);
    }
  }
}

function decodeRun([session, first, settledBelow, writeList, readList, repeats, passedBelow]) {
  const writes = [];
  const reads = [];
  for (const input = new Reader(writeList); !input.done; ) {
    writes.push(input.binCopy().toString('latin1'));
  }
  for (const input = new Reader(readList); !input.done; ) {
    reads.push({
      id: input.uint(),
      writesBefore: input.uint(),
      command: input.binCopy().toString('latin1'),
    });
  }
  return { session, first, settledBelow, writes, reads, repeats, passedBelow };
}

function encodeResults(results) {
  const out = new Writer();
  for (const [number, result] of results) {
    out.uint(number);
    if (Array.isArray(result)) {
      out.arrayHeader(2);
      for (const text of result) out.string(text);
    } else {
      out.bin(result);
    }
  }
  return out.take();
}

/** An object that gets `reply`, or `code`, `outcome` and `message`, once the promise has settled. */
export function track(promise) {
  const seen = {};
  promise.then(
    (reply) => Object.assign(seen, { reply }),
    ({ code, outcome, message }) => Object.assign(seen, { code, outcome, message }),
  );
  return seen;
}

/** Three replicas, of which the first leads, and a client that has not connected yet. */
export function setUp({ codec = textCodec, ClientClass = MachineClient, ...options } = {}) {
  const cluster = new FakeCluster();
  const { clock, replicas, dial } = cluster;
  const addresses = replicas.map(({ address }) => address);
  const client = new ClientClass({ cluster: addresses, runtime: clock, dial, ...options }, codec);
  return {
    cluster,
    clock,
    replicas,
    client,
    /** Issues commands in one turn, lets the client send them, and tracks each. */
    async issue(...commands) {
      const tracked = commands.map((command) => track(client.execute(command)));
      await clock.advance();
      return tracked;
    },
    /** The connection to the leader that the client holds now. */
    connection: () => cluster.leader.connections.findLast(({ closed }) => !closed),
  };
}

export const failed = (code, outcome) => ({ code, outcome });
