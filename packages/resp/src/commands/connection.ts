// The commands about the connection itself, which the store never sees.

import type { Arguments } from '../arguments.js';
import { arityError, ReplyError, refusal, syntaxError } from '../errors.js';
import type { Output } from '../output.js';
import { hashOf } from '../passwords.js';
import type { Session } from '../session.js';
import type { Render, Steps } from '../steps.js';
import { bulk, type Command, ok, oneOf, status } from './command.js';
import { REDIS_VERSION } from './server.js';

const USER = 'default';
const pong = status('PONG');

function logIn(session: Session, user: string, password: Uint8Array): void {
  const hash = hashOf(password);
  if (user !== USER || !session.host.accepts(hash)) {
    throw new ReplyError('WRONGPASS', 'invalid username-password pair or user is disabled.');
  }
  session.authenticated = true;
  session.passwordHash = hash;
}

function checkedName(name: string): string {
  if (/^[!-~]{0,1024}$/.test(name)) return name;
  throw refusal('Client names cannot contain spaces, newlines or special characters.');
}

function planAuth(args: Arguments, _steps: Steps, session: Session): Render {
  if (args.count > 3) throw syntaxError();
  if (args.count === 2 && !session.host.needsPassword) {
    throw refusal(
      'AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?',
    );
  }
  logIn(session, args.count === 3 ? args.text(1) : USER, args.bytes(args.count - 1));
  return ok;
}

function planHello(args: Arguments, _steps: Steps, session: Session): Render {
  const complaint = 'Protocol version is not an integer or out of range';
  const protocol = args.count > 1 ? Number(args.integer(1, complaint)) : session.protocol;
  if (protocol !== 2 && protocol !== 3) {
    throw new ReplyError('NOPROTO', 'unsupported protocol version');
  }
  let { name } = session;
  let userIndex = 0;
  for (let i = 2; i < args.count; i += 2) {
    const option = args.word(i);
    if (option === 'auth' && i + 2 < args.count) userIndex = ++i;
    else if (option === 'setname' && i + 1 < args.count) name = checkedName(args.text(i + 1));
    else throw refusal(`Syntax error in HELLO option '${args.excerpt(i)}'`);
  }
  if (userIndex !== 0) logIn(session, args.text(userIndex), args.bytes(userIndex + 1));
  if (!session.authenticated) {
    throw new ReplyError(
      'NOAUTH',
      'Authentication required: send AUTH first, or HELLO 3 AUTH default <token>',
    );
  }
  session.name = name;
  session.protocol = protocol;
  return (out) => greet(out, session.id);
}

function greet(out: Output, id: number): void {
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

function planQuit(_args: Arguments, _steps: Steps, session: Session): Render {
  session.quitting = true;
  return ok;
}

function planReset(_args: Arguments, _steps: Steps, session: Session): Render {
  session.endTransaction();
  session.protocol = 2;
  session.name = '';
  session.passwordHash = undefined;
  session.authenticated = !session.host.needsPassword;
  return status('RESET');
}

function planSetName(args: Arguments, _steps: Steps, session: Session): Render {
  session.name = checkedName(args.text(2));
  return ok;
}

function planClientInfo(_args: Arguments, _steps: Steps, { id, name, protocol }: Session): Render {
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
