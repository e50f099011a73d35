import { InputError, limits, PsmrError, Reader, Writer } from '@psmr/core';
import { jsonCodec, RequestError } from '@psmr/sdk';
import { describe, expect, test } from 'vitest';
import { failed, setUp, textCodec } from './support/fake-cluster.js';

describe('a command', () => {
  const failingWith = (error) => ({
    ...textCodec,
    write(out, command) {
      textCodec.write(out, command);
      if (command === 'bad') throw error;
    },
  });

  test('is encoded when it is issued, so a later change to it is not sent', async () => {
    const codec = { ...textCodec, write: (out, bytes) => out.raw(bytes), isReadOnly: () => false };
    const { issue, connection } = setUp({ codec });
    const command = Buffer.from('before');
    const issuing = issue(command);
    command.write('after!');
    await issuing;
    expect(connection().messages).toEqual([['before']]);
  });

  test('that its codec refuses halfway leaves those around it whole', async () => {
    const { issue, connection } = setUp({ codec: failingWith(new InputError('ODD', 'no')) });
    const [, refused] = await issue('w1', 'bad', 'w2');
    expect(refused).toEqual({ ...failed('ODD', 'not-applied'), message: 'no' });
    expect(connection().messages).toEqual([['w1', 'w2']]);
  });

  test("that meets a bug in its codec is rejected with the bug's own error", async () => {
    const bug = new TypeError('a bug');
    await expect(setUp({ codec: failingWith(bug) }).client.execute('bad')).rejects.toBe(bug);
  });

  test('may be as large as the limit, and no larger', async () => {
    const { issue, connection } = setUp();
    const largest = 'w'.repeat(limits.commandBytesMax);
    const [refused] = await issue(`${largest}w`, largest);
    expect(refused).toMatchObject(failed('TOO_LARGE', 'not-applied'));
    expect(connection().messages.map(([command]) => command.length)).toEqual([largest.length]);
  });

  test('fails with a RequestError, which is a PsmrError', async () => {
    const { client } = setUp();
    client.destroy();
    const error = await client.execute('w1').catch((thrown) => thrown);
    expect(error).toBeInstanceOf(RequestError);
    expect(error).toBeInstanceOf(PsmrError);
  });
});

describe('the JSON codec', () => {
  function fieldsOf(codec, command) {
    const out = new Writer();
    codec.write(out, command);
    const input = new Reader(out.written());
    expect(input.arrayLength()).toBe(3);
    return [input.uint(), input.boolean(), input.string()];
  }

  test('writes its format, whether the command only reads, and the JSON', () => {
    const codec = jsonCodec(({ op }) => op === 'look');
    expect(fieldsOf(codec, { op: 'look' })).toEqual([1, true, '{"op":"look"}']);
    expect(fieldsOf(codec, { op: 'add' })).toEqual([1, false, '{"op":"add"}']);
  });

  test('takes every command for a write unless it is told otherwise', () => {
    expect(fieldsOf(jsonCodec(), null)).toEqual([1, false, 'null']);
  });

  test('reads JSON, and an empty reply as undefined', () => {
    const reply = new Writer();
    reply.string('{"total":3}');
    expect(jsonCodec().read(null, new Reader(reply.written()))).toEqual({ total: 3 });
    expect(jsonCodec().read(null, new Reader(Buffer.alloc(0)))).toBeUndefined();
  });

  const cycle = [];
  cycle.push(cycle);

  test.each([
    ['undefined', undefined],
    ['a bigint', { by: 1n }],
    ['a cycle', cycle],
  ])('refuses %s', async (_, command) => {
    const { issue } = setUp({ codec: jsonCodec() });
    expect(await issue(command)).toMatchObject([failed('NOT_JSON', 'not-applied')]);
  });
});
