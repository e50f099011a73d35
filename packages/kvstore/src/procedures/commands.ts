import { Reader } from '@psmr/core';
import { type Declaration, declareKey, declareUnsizedKey } from '../machine/declaration.js';
import { checkSize, malformed, opcodes, storeLimits } from '../wire.js';
import { VERSION_BYTES } from './code.js';
import { textOf } from './text.js';

export const deploy: Declaration = {
  name: 'deploy',
  opcode: opcodes.deploy,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    checkSize('a bundle', skipBin(input), storeLimits.bundleBytesMax);
    access.writeAll();
    return false;
  },
  run: (input, reply, { procedures }) => procedures.deploy(input, reply),
};

/** A call as a client sends it: a name, and arguments as JSON. `admit` resolves it. */
export const call: Declaration = {
  name: 'call',
  opcode: opcodes.call,
  argumentsMin: 2,
  argumentsMax: 2,
  declare(input, access) {
    checkNameAndArguments(input);
    access.cheap = false;
    return false;
  },
  run() {
    throw malformed('a call has no keys until admit has resolved it; run what admit returns');
  },
};

/** A call as it is logged: also the version of the code, the keys to read and those to write. */
export const resolvedCall: Declaration = {
  name: 'resolved call',
  opcode: opcodes.resolvedCall,
  argumentsMin: 5,
  argumentsMax: 5,
  declare(input, access) {
    checkNameAndArguments(input);
    if (skipBin(input) !== VERSION_BYTES) throw malformed(`a version has ${VERSION_BYTES} bytes`);
    for (let left = input.arrayLength(); left > 0; left--) declareKey(input, access, false);
    const writes = input.arrayLength();
    for (let left = writes; left > 0; left--) declareUnsizedKey(input, access);
    access.cheap = false;
    return writes > 0;
  },
  run(input, reply, { procedures, keys }) {
    const json = procedures.run(input, keys);
    if (json !== undefined) reply.string(json);
  },
};

/** The procedure that a well-formed command runs, if it is a resolved call. */
export function procedureIn(command: Uint8Array): string | undefined {
  const input = new Reader(command);
  input.arrayLength();
  return input.uint() === opcodes.resolvedCall ? textOf(input.binInto(input)) : undefined;
}

function checkNameAndArguments(input: Reader): void {
  checkSize("a procedure's name", skipBin(input), storeLimits.procedureNameBytesMax);
  checkSize('the JSON of the arguments', skipBin(input), storeLimits.jsonBytesMax);
}

function skipBin(input: Reader): number {
  const start = input.bin();
  return input.at - start;
}
