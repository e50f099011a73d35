// The commands about the connection itself, which the store never sees.

import type { Arguments } from '../protocol/arguments.js';
import { arityError, ReplyError, refusal, syntaxError } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import { type Command, oneOf } from './command.js';
import type { ConnectionState } from './connection-state.js';
import { hashOf } from './passwords.js';
import { bulk, ok, status } from './renders.js';
import { REDIS_VERSION } from './server.js';

const USER = 'default';
const pong = status('PONG');

function logIn(state: ConnectionState, user: string, password: Uint8Array): void {
  const hash = hashOf(password);
  if (user !== USER || !state.listener.accepts(hash)) {
    throw new ReplyError('WRONGPASS', 'invalid username-password pair or user is disabled.');
  }
  state.authenticated = true;
  state.passwordHash = hash;
}

function checkedName(name: string): string {
  if (/^[!-~]{0,1024}$/.test(name)) return name;
  throw refusal('Client names cannot contain spaces, newlines or special characters.');
}

function planAuth(args: Arguments, _steps: Steps, state: ConnectionState): Render {
  if (args.count > 3) throw syntaxError();
  if (args.count === 2 && !state.listener.needsPassword) {
    throw refusal(
      'AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?',
    );
  }
  logIn(state, args.count === 3 ? args.text(1) : USER, args.bytes(args.count - 1));
  return ok;
}

function planHello(args: Arguments, _steps: Steps, state: ConnectionState): Render {
  const complaint = 'Protocol version is not an integer or out of range';
  const protocol = args.count > 1 ? Number(args.integer(1, complaint)) : state.protocol;
  if (protocol !== 2 && protocol !== 3) {
    throw new ReplyError('NOPROTO', 'unsupported protocol version');
  }
  let { name } = state;
  let userIndex = 0;
  for (let i = 2; i < args.count; i += 2) {
    const option = args.word(i);
    if (option === 'auth' && i + 2 < args.count) userIndex = ++i;
    else if (option === 'setname' && i + 1 < args.count) name = checkedName(args.text(i + 1));
    else throw refusal(`Syntax error in HELLO option '${args.excerpt(i)}'`);
  }
  if (userIndex !== 0) logIn(state, args.text(userIndex), args.bytes(userIndex + 1));
  if (!state.authenticated) {
    throw new ReplyError(
      'NOAUTH',
      'Authentication required: send AUTH first, or HELLO 3 AUTH default <token>',
    );
  }
  state.name = name;
  state.protocol = protocol;
  return (out) => greet(out, state.id);
}

function greet(out: ReplyWriter, id: number): void {
  const facts = {
    server: 'redis',
    version: REDIS_VERSION,
    proto: out.protocol,
    id,
    mode: 'standalone',
    role: 'master',
  };
  out.map(Object.keys(facts).length + 1);
  for (const [name, fact] of Object.entries(facts)) {
    out.bulk(name);
    if (typeof fact === 'string') out.bulk(fact);
    else out.integer(fact);
  }
  out.bulk('modules');
  out.array(0);
}

function planPing(args: Arguments): Render {
  if (args.count > 2) throw arityError('ping');
  return args.count === 2 ? bulk(args.text(1)) : pong;
}

function planSelect(args: Arguments): Render {
  if (args.integer(1) !== 0n) throw refusal('DB index is out of range');
  return ok;
}

function planQuit(_args: Arguments, _steps: Steps, state: ConnectionState): Render {
  state.quitting = true;
  return ok;
}

function planReset(_args: Arguments, _steps: Steps, state: ConnectionState): Render {
  state.endTransaction();
  state.protocol = 2;
  state.name = '';
  state.passwordHash = undefined;
  state.authenticated = !state.listener.needsPassword;
  return status('RESET');
}

function planSetName(args: Arguments, _steps: Steps, state: ConnectionState): Render {
  state.name = checkedName(args.text(2));
  return ok;
}

function planClientInfo(
  _args: Arguments,
  _steps: Steps,
  { id, name, protocol }: ConnectionState,
): Render {
  return (out) => out.verbatim(`id=${id} name=${name} db=0 user=${USER} resp=${protocol}\n`);
}

const planClient = oneOf({
  id: {
    arity: 2,
    plan:
      (_args, _steps, { id }) =>
      (out) =>
        out.integer(id),
  },
  getname: {
    arity: 2,
    plan: (_args, _steps, { name }) => (name ? bulk(name) : (out) => out.nil()),
  },
  setname: { arity: 3, plan: planSetName },
  setinfo: { arity: 4, plan: () => ok },
  info: { arity: 2, plan: planClientInfo },
});

export const connectionCommands: readonly Command[] = [
  { name: 'hello', arity: -1, flag: 'no_auth', inMulti: 'refused', plan: planHello },
  { name: 'auth', arity: -2, flag: 'no_auth', inMulti: 'refused', plan: planAuth },
  { name: 'quit', arity: -1, flag: 'no_auth', inMulti: 'runs', plan: planQuit },
  { name: 'reset', arity: 1, flag: 'no_auth', inMulti: 'runs', plan: planReset },
  { name: 'client', arity: -2, inMulti: 'refused', plan: planClient },
  { name: 'ping', arity: -1, plan: planPing },
  { name: 'echo', arity: 2, plan: (args) => bulk(args.text(1)) },
  { name: 'select', arity: 2, plan: planSelect },
];
