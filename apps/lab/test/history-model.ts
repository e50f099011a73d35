// A plain model of the store, a generator of histories and a checker by brute force. They share no
// code with the checker under test.

export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return (below) => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) % below;
  };
}

const FAILED = Symbol('failed');

function holds(state, condition) {
  const value = state[condition.key] ?? null;
  if ('exists' in condition) return (value !== null) === condition.exists;
  if ('equals' in condition) return value === condition.equals;
  if ('notEquals' in condition) return value !== condition.notEquals;
  if ('atLeast' in condition) return Number(value) >= condition.atLeast;
  return Number(value) <= condition.atMost;
}

function execute(state, command) {
  const { op, key } = command;
  const old = state[key] ?? null;
  if (op === 'txn') {
    const succeeded = command.conditions.every((condition) => holds(state, condition));
    const draft = { ...state };
    const results = command[succeeded ? 'commands' : 'otherwise'].map((one) => execute(draft, one));
    if (results.includes(FAILED)) return FAILED;
    Object.assign(state, draft);
    return { succeeded, results };
  }
  if (op === 'get') return old;
  if (op === 'cas' && old !== command.expected) return false;
  if (op === 'incr' && Number.isNaN(Number(old))) return FAILED;
  state[key] = op === 'incr' ? String(Number(old) + command.by) : (command.value ?? null);
  return { put: null, del: old !== null, cas: true, incr: state[key] }[op];
}

export function bruteForce(operations, state = {}) {
  const left = operations.filter(({ outcome }) => outcome !== 'not-applied');
  const sure = left.filter(({ outcome }) => outcome === 'ok');
  if (sure.length === 0) return true;
  return left.some((next) => {
    if (sure.some((other) => other.end < next.start)) return false;
    const after = { ...state };
    const result = execute(after, next);
    if (next.outcome === 'ok' && JSON.stringify(result) !== JSON.stringify(next.result))
      return false;
    return bruteForce(
      left.filter((other) => other !== next),
      after,
    );
  });
}

/**
 * A linearizable history: operation `i` takes effect at time `i`, and starts and ends up to `spread`
 * away. `command(state, i)` makes each.
 */
export function generate(random, { count, spread, unknownOneIn, command, initial = {} }) {
  const state = { ...initial };
  return Array.from({ length: count }, (_, at) => {
    const made = command(state, at);
    const start = at - random(spread);
    const end = at + random(spread);
    const unknown = random(unknownOneIn) === 0;
    if (unknown && random(2) === 0) return { start, outcome: 'unknown', ...made };
    const result = execute(state, made);
    if (result === FAILED) return { start, end, outcome: 'not-applied', ...made };
    // A write may take effect well after its client has given up on it.
    if (unknown) return { start: start - random(3 * spread), outcome: 'unknown', ...made };
    return { start, end, outcome: 'ok', ...made, result };
  });
}
