// Paxos with no socket, disk or clock. Three replicas agree on a sentence, a word at a time, over a
// network that loses and reorders messages. The first leader dies halfway through.
//
//   node dist/paxos/main.js [SEED]

import { type Message, Paxos } from '@psmr/paxos';

const SENTENCE = 'what a majority has chosen stays chosen whoever leads next'.split(' ');
const LOST_SHARE = 0.2;
const DELAY_TICKS_MAX = 3;
const TICKS_MAX = 10_000;

// Paxos is handed its chance too, so a seed repeats a whole run.
let seed = Number(process.argv[2] ?? 1);
function random(): number {
  seed = (Math.imul(seed, 1_664_525) + 1_013_904_223) >>> 0;
  return seed / 2 ** 32;
}

const members = [1, 2, 3].map((id) => ({ id, address: `replica${id}:7400`, voter: true }));
const membership = { version: 0, members, removed: [] };
const replicas = members.map(({ id }) => ({
  id,
  paxos: new Paxos({ id, membership, random }),
  words: [] as string[],
}));
type Replica = (typeof replicas)[number];

let network: { from: number; to: number; message: Message; dueTick: number }[] = [];

function step({ id, paxos, words }: Replica, tick: number): void {
  for (const { from, to, message, dueTick } of network) {
    if (to === id && dueTick === tick) paxos.receive(from, message);
  }
  paxos.tick();
  const next = SENTENCE[words.length];
  if (next && paxos.canPropose) paxos.propose(Buffer.from(`${words.length} ${next}`));

  const { messages, changes } = paxos.takeEffects();
  for (const { to, message } of messages) {
    const dueTick = tick + 1 + Math.floor(random() * DELAY_TICKS_MAX);
    if (random() >= LOST_SHARE) network.push({ from: id, to, message, dueTick });
  }
  // A replica that is to restart must sync `changes` to disk first.
  if (changes) paxos.persisted();

  for (let chosen = paxos.nextChosen(); chosen; chosen = paxos.nextChosen()) {
    // A word is proposed until it is seen to be chosen, so its number is what drops the repeats.
    const [number, word] = Buffer.from(chosen.value).toString().split(' ');
    if (word && Number(number) === words.length) words.push(word);
  }
}

let living = replicas;
for (let tick = 0; living.some(({ words }) => words.length < SENTENCE.length); tick++) {
  if (tick === TICKS_MAX) throw new Error(`no agreement after ${TICKS_MAX} ticks`);
  for (const replica of living) step(replica, tick);
  network = network.filter(({ dueTick }) => dueTick > tick);

  const leader = living.find(({ paxos }) => paxos.leadership);
  if (living === replicas && leader && leader.words.length >= SENTENCE.length / 2) {
    living = replicas.filter((replica) => replica !== leader);
  }
}

for (const replica of replicas) {
  const fate = living.includes(replica) ? 'lives' : 'died';
  console.log(`replica ${replica.id} ${fate}: ${replica.words.join(' ')}`);
}
