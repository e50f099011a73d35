import { Reader, Writer } from '@psmr/core';
import { createDial } from '@psmr/transport-tcp';
import { afterAll, expect, test } from 'vitest';
import { diceOf, Peer, startCluster } from '../harness.js';

const cluster = await startCluster();

afterAll(() => cluster.stop());

/** Refuses the chosen reads as a leader does when its results are not being taken. */
function refusing(reads, chosen) {
  const out = new Writer();
  for (const input = new Reader(reads); !input.done; ) {
    out.uint(input.uint());
    const result = input.binCopy();
    if (chosen()) {
      out.arrayHeader(2);
      out.string('AGAIN');
      out.string('read again');
    } else {
      out.bin(result);
    }
  }
  return out.take();
}

/** Leaves out the results of the chosen reads, as if they were still running. */
function withholding(reads, chosen) {
  const out = new Writer();
  for (const input = new Reader(reads); !input.done; ) {
    const [id, result] = [input.uint(), input.binCopy()];
    if (chosen()) continue;
    out.uint(id);
    out.bin(result);
  }
  return out.take();
}

/** `n` grows before any results of reads are passed on, so a read that is sent again sees more. */
function serveThrough(pass) {
  const overTcp = createDial({});
  const dial = async (address, listener, signal) => {
    let passed = Promise.resolve();
    let cut = false;
    const onMessage = (message) => {
      if (message[0] !== 'results' || message[2].length === 0) return listener.onMessage(message);
      const reads = Buffer.from(message[2]);
      passed = passed.then(async () => {
        await cluster.admin.incr('n');
        if (cut) return;
        const deliver = (results) => listener.onMessage(['results', Buffer.of(), results]);
        pass(reads, deliver, () => {
          cut = true;
          connection.close();
        });
      });
    };
    const connection = await overTcp(address, { ...listener, onMessage }, signal);
    return connection;
  };
  return cluster.serve({ dial });
}

async function expectReadsInOrder(port, seed) {
  const { pick } = diceOf(seed);
  const kinds = [['GET n'], ['GET n'], ['MGET n n'], ['PING'], ['MULTI', 'GET n', 'EXEC']];
  const reads = () => Array.from({ length: 15 }, () => pick(kinds)).flat();
  const commands = [...reads(), 'INCRBY n 0', 'WATCH other', 'MULTI', 'EXEC', ...reads()];
  await cluster.admin.incr('n');
  const peer = new Peer(port);
  const replies = [
    ...(await peer.sendAll([...reads(), 'INCRBY n 1000'])),
    ...(await peer.sendAll(commands)),
  ].flat();
  const numbers = replies.filter((reply) => !/^[+*]/.test(reply)).map((n) => Number(n.slice(1)));
  expect(numbers.every(Number.isInteger), `seed ${seed}: ${replies}`).toBe(true);
  expect(numbers, `seed ${seed}`).toEqual(numbers.toSorted((a, b) => a - b));
}

test.each([1, 2, 3])(
  'pipelined reads keep their order when some are refused, seed %i',
  async (seed) => {
    const { below } = diceOf(seed);
    const { port } = await serveThrough((reads, deliver) =>
      deliver(refusing(reads, () => below(4) === 0)),
    );
    await expectReadsInOrder(port, seed);
  },
);

test('pipelined reads keep their order when the leader is lost before it answers the first', async () => {
  let count = 0;
  const { port } = await serveThrough((reads, deliver, cut) => {
    deliver(withholding(reads, () => count++ === 0));
    if (count > 1 && count < Infinity) {
      count = Infinity;
      cut();
    }
  });
  await expectReadsInOrder(port, 4);
});
