import { duration, printable, readBytes, UsageError } from '@psmr/cli';
import { limits, PsmrError } from '@psmr/core';
import { type Command, InvalidArgumentError } from 'commander';
import { withClient } from '../connection.js';
import { jsonLine, print } from '../output.js';

export function addKeyCommands(program: Command): void {
  program
    .command('put')
    .description('set a key')
    .argument('<key>')
    .argument('[value]', 'put -- before one that starts with a dash')
    .option('--file <file>', 'take the value from this file, byte for byte; - is standard input')
    .option('--ttl <duration>', 'expire after this long, such as 30s', duration)
    .action(put);
  program
    .command('get')
    .description('print a value: exactly to a pipe, escaped to a terminal; exit 1 if absent')
    .argument('<key>')
    .action(get);
  program
    .command('del')
    .description('delete a key, or all with a prefix; print how many there were')
    .argument('[key]')
    .option('--prefix <prefix>', 'delete every key that begins with this')
    .option('--all', 'needed with an empty --prefix, which deletes everything')
    .action(del);
  program
    .command('ttl')
    .description('print the milliseconds that a key has left, or "never"; exit 1 if absent')
    .argument('<key>')
    .action(ttl);
  program
    .command('incr')
    .description('add to a counter and print its new value')
    .argument('<key>')
    .argument('[by]', 'may be negative (default: 1)', int64)
    .action(incr);
  program
    .command('cas')
    .description('set a key to NEW if it holds OLD; exit 1 if not')
    .usage('[options] <key> <old> <new> | --absent <key> <new>')
    .argument('<key>')
    .argument('<old>')
    .argument('[new]')
    .option('--absent', 'set the key only if it does not exist; leave out OLD')
    .action(cas);
  program
    .command('scan')
    .description('list keys and values, escaped, with a tab between them, in no set order')
    .argument('[prefix]')
    .option('--json', 'print one JSON object a line')
    .action(scan);
}

async function put(
  key: string,
  value: string | undefined,
  { file, ttl }: { file?: string; ttl?: number },
  command: Command,
): Promise<void> {
  if ((value === undefined) === (file === undefined)) {
    throw new UsageError('put takes one value: give either VALUE or --file FILE');
  }
  const content = value ?? (await readBytes(file!, limits.commandBytesMax));
  await withClient(command, (client) => client.put(key, content, { ttlMs: ttl }));
}

async function get(key: string, _: object, command: Command): Promise<void> {
  const value = await withClient(command, (client) => client.get(key));
  if (value === undefined) throw notFound(key);
  await print(process.stdout.isTTY ? `${printable(value)}\n` : value);
}

async function del(
  key: string | undefined,
  { prefix, all }: { prefix?: string; all?: boolean },
  command: Command,
): Promise<void> {
  if ((key === undefined) === (prefix === undefined))
    throw new UsageError('give either del KEY or del --prefix PREFIX');
  if (prefix === '' && !all)
    throw new UsageError('an empty --prefix deletes every key; add --all if you mean that');
  const count = await withClient(command, async (client) =>
    key === undefined
      ? client.delRange({ prefix: prefix! }, { all })
      : Number(await client.del(key)),
  );
  await print(`${count}\n`);
}

async function ttl(key: string, _: object, command: Command): Promise<void> {
  const entry = await withClient(command, (client) => client.entry(key));
  if (!entry) throw notFound(key);
  await print(`${entry.ttlMs ?? 'never'}\n`);
}

async function incr(
  key: string,
  by: bigint | undefined,
  _: object,
  command: Command,
): Promise<void> {
  await print(`${await withClient(command, (client) => client.incr(key, by))}\n`);
}

async function cas(
  key: string,
  first: string,
  second: string | undefined,
  { absent = false }: { absent?: boolean },
  command: Command,
): Promise<void> {
  if (absent !== (second === undefined)) {
    throw new UsageError('give either cas KEY OLD NEW or cas --absent KEY NEW');
  }
  const expected = absent ? null : first;
  if (await withClient(command, (client) => client.cas(key, expected, second ?? first))) return;
  const cause = absent ? 'already exists' : `does not hold "${printable(first)}"`;
  throw new PsmrError('CONDITION_FAILED', `"${printable(key)}" ${cause}; nothing was changed`);
}

function scan(
  prefix: string | undefined,
  { json }: { json?: boolean },
  command: Command,
): Promise<void> {
  return withClient(command, async (client) => {
    for await (const entry of client.scan(prefix)) {
      await print(json ? jsonLine(entry) : `${printable(entry.key)}\t${printable(entry.value)}\n`);
    }
  });
}

function notFound(key: string): PsmrError {
  return new PsmrError('NOT_FOUND', `there is no key "${printable(key)}"`);
}

function int64(text: string): bigint {
  const value = /^[+-]?\d+$/.test(text.trim()) ? BigInt(text) : undefined;
  if (value !== undefined && BigInt.asIntN(64, value) === value) return value;
  throw new InvalidArgumentError('Give a whole number that fits 64 bits with a sign.');
}
