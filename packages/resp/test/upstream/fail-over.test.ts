import { afterAll, expect, test } from 'vitest';
import { diceOf, Peer, startCluster, until } from '../harness.js';

const CONNECTIONS = 24;
const cluster = await startCluster({ size: 3 });

afterAll(() => cluster.stop());

/** Each connection counts a key of its own, so every reply can be foretold. */
async function pipelineUntil(port, id, progress) {
  const { below, pick } = diceOf(id);
  const peer = new Peer(port);
  let count = id * 1_000_000;
  await peer.send(`SET n${id} ${count}`);
  const moves = [
    () => [[`INCR n${id}`, `:${++count}`]],
    () => [[`GET n${id}`, `$${count}`]],
    () => [[`GET n${id}`, `$${count}`]],
    () => [[`WATCH n${id}`, '+OK'], ...moves[4]()],
    () => [
      ['MULTI', '+OK'],
      [`INCR n${id}`, '+QUEUED'],
      [`ECHO ${id}`, '+QUEUED'],
      ['EXEC', ['*', `:${++count}`, `$${id}`]],
    ],
  ];
  while (!progress.over) {
    const turns = Array.from({ length: 1 + below(10) }, () => pick(moves)()).flat();
    const replies = await peer.sendAll(turns.map(([command]) => command));
    expect(replies, `seed ${id}`).toEqual(turns.map(([, reply]) => reply));
    progress.rounds[id]++;
  }
}

test('a command of unknown outcome ends its connection before any later one is taken', async () => {
  const { port } = await cluster.serve({ timeoutMs: 300 });
  const peer = new Peer(port);
  await until(async () => (await new Peer(port).send('SET k old')) === '+OK');
  for (const replica of cluster.replicas) replica.kill('SIGSTOP');
  const replies = await peer.sendAll(['WATCH k', 'MULTI', 'SET k new', 'EXEC', 'GET k']);
  for (const replica of cluster.replicas) replica.kill('SIGCONT');
  expect(replies).toEqual([
    expect.stringMatching(/^-ERR .*outcome unknown/),
    '+OK',
    '+QUEUED',
    'closed',
    'closed',
  ]);
  expect(String(await cluster.admin.get('k'))).toBe('old');
});

test('pipelines keep their order, and watches their meaning, when a leader hangs and another dies', async () => {
  const hung = await cluster.leader();
  const { port } = await cluster.serve({
    cluster: cluster.addresses.find((address) => address !== hung.address),
  });
  const [touched, untouched] = [new Peer(port), new Peer(port)];
  await untouched.sendAll(['SET present 1', 'WATCH present absent']);
  await touched.sendAll(['WATCH gone', 'SET gone 1', 'DEL gone']);

  const progress = { over: false, rounds: Array(CONNECTIONS).fill(0) };
  const pipelines = Promise.all(progress.rounds.map((_, id) => pipelineUntil(port, id, progress)));
  const allAdvance = () => {
    const before = [...progress.rounds];
    return Promise.race([
      pipelines,
      until(() => progress.rounds.every((count, id) => count > before[id] + 2)),
    ]);
  };
  await allAdvance();
  hung.process.kill('SIGSTOP');
  await allAdvance();
  hung.process.kill('SIGCONT');
  await allAdvance();
  (await cluster.leader()).process.kill('SIGKILL');
  await allAdvance();
  progress.over = true;
  await pipelines;

  expect(await untouched.sendAll(['MULTI', 'EXEC'])).toEqual(['+OK', ['*']]);
  expect(await touched.sendAll(['MULTI', 'EXEC'])).toEqual(['+OK', 'nil*']);
});
