import { isUtf8 } from 'node:buffer';
import { redisOpcodes } from '@psmr/kvstore/redis';
import type { Arguments } from '../protocol/arguments.js';
import { refusal } from '../protocol/errors.js';
import type { ReplyWriter } from '../protocol/reply-writer.js';
import type { Render } from '../upstream/results.js';
import type { Steps } from '../upstream/steps.js';
import type { Command } from './command.js';

const NESTING_MAX = 16;

function textAt(args: Arguments, index: number): string {
  const bytes = args.bytes(index);
  if (isUtf8(bytes)) return bytes.toString();
  throw refusal("a procedure's keys and arguments must be UTF-8; encode other bytes as text");
}

/** A lone JSON object is the argument itself. Anything else arrives as `{ keys, args }`. */
function argumentOf(args: Arguments): string {
  const keyCount = Number(args.integer(2, 'Bad number of keys provided'));
  if (keyCount > args.count - 3)
    throw refusal("Number of keys can't be greater than number of args");
  if (keyCount < 0) throw refusal("Number of keys can't be negative");
  const texts = Array.from({ length: args.count - 3 }, (_, i) => textAt(args, i + 3));
  if (keyCount === 0 && texts.length === 1 && texts[0]!.startsWith('{')) return texts[0]!;
  return JSON.stringify({ keys: texts.slice(0, keyCount), args: texts.slice(keyCount) });
}

function writeResult(out: ReplyWriter, result: unknown, depth: number): void {
  if (result === null) {
    out.nil();
  } else if (typeof result === 'boolean' || Number.isSafeInteger(result)) {
    out.integer(Number(result));
  } else if (Array.isArray(result) && depth < NESTING_MAX) {
    out.array(result.length);
    for (const item of result) writeResult(out, item, depth + 1);
  } else {
    const text = typeof result === 'string' ? result : JSON.stringify(result);
    out.bulk(Buffer.from(text).toString('latin1'));
  }
}

const render: Render = (out, results) => {
  const reply = results.next();
  writeResult(out, reply.done ? null : JSON.parse(reply.string()), 0);
};

function plan(args: Arguments, steps: Steps): Render {
  const json = argumentOf(args);
  const out = steps.begin(redisOpcodes.call, 2, true);
  args.copyTo(out, 1);
  out.bin(json);
  steps.maybeRead = true;
  return render;
}

export const fcall: Command = { name: 'fcall', arity: -3, flag: 'write', inMulti: 'refused', plan };
