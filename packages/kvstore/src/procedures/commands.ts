import { type AccessSet, Reader, type Writer } from '@psmr/core';
import {
  type Declaration,
  declareKey,
  declareUnsizedKey,
  declareUnsizedPrefix,
  needsLevel,
} from '../machine/declaration.js';
import { checkModuleName, checkSize, malformed, opcodes, storeLimits } from '../wire.js';
import {
  type Module,
  readInstallation,
  readStrings,
  unmeteredModule,
  writeStrings,
} from './deploy/catalog.js';
import { bundleOf, VERSION_BYTES } from './deploy/code.js';
import { NoteWriter } from './leader/notes.js';
import { textOf } from './text.js';

const NO_BYTES = new Reader();

/** As a client sends it, and as the first release logged it. The name of a module is never logged here. */
const deploy: Declaration = {
  name: 'deploy',
  opcode: opcodes.deploy,
  argumentsMin: 1,
  argumentsMax: 2,
  declare(input, access, count) {
    checkSize('a bundle', skipBin(input), storeLimits.bundleBytesMax);
    if (count > 1) checkModuleName(input.binCopy().toString());
    access.writeAll();
    return false;
  },
  run(input, reply, { procedures }, count) {
    if (count > 1)
      throw malformed('a module has no code until admit has compiled it; run what admit returns');
    const module = procedures.library.install(unmeteredModule(bundleOf(input.binCopy())), false);
    writeDeployment(reply, module, []);
  },
};

/** A deploy as it is logged: a module's name, version, procedures and metered code, and any warnings. */
const install: Declaration = {
  name: 'install',
  opcode: opcodes.install,
  argumentsMin: 5,
  argumentsMax: 5,
  declare(input, access) {
    readInstallation(input);
    readStrings(input);
    access.writeAll();
    return false;
  },
  run(input, reply, { procedures }) {
    const module = procedures.library.install(readInstallation(input), true);
    writeDeployment(reply, module, readStrings(input));
  },
};

function writeDeployment(
  reply: Writer,
  { version, procedures }: Module,
  warnings: readonly string[],
): void {
  reply.arrayHeader(warnings.length > 0 ? 3 : 2);
  reply.string(version.toString('hex'));
  writeStrings(reply, procedures);
  if (warnings.length > 0) writeStrings(reply, warnings);
}

const undeploy: Declaration = {
  name: 'undeploy',
  opcode: opcodes.undeploy,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    checkModuleName(input.binCopy().toString());
    access.writeAll();
    needsLevel(access, 'removing a module');
    return false;
  },
  run: (input, _reply, { procedures }) => procedures.library.remove(input.binCopy().toString()),
};

const list: Declaration = {
  name: 'procedures',
  opcode: opcodes.procedures,
  argumentsMin: 0,
  argumentsMax: 0,
  declare(_input, access) {
    access.cheap = false;
    needsLevel(access, 'a list of procedures');
    return false;
  },
  run(_input, reply, { procedures }) {
    const { modules } = procedures.library;
    reply.arrayHeader(modules.length);
    for (const { name, version, metered, procedures } of modules) {
      reply.arrayHeader(4);
      reply.string(name);
      reply.string(version.toString('hex'));
      reply.boolean(metered);
      writeStrings(reply, procedures);
    }
  },
};

/** A call as a client sends it: a name, and arguments as JSON. `admit` resolves it. */
const call: Declaration = {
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

/** A call as it is logged: also the version of the code, the keys to read and to write, and any prefixes. */
const resolvedCall: Declaration = {
  name: 'resolved call',
  opcode: opcodes.resolvedCall,
  argumentsMin: 5,
  argumentsMax: 7,
  declare(input, access, count) {
    checkNameAndArguments(input);
    if (skipBin(input) !== VERSION_BYTES) throw malformed(`a version has ${VERSION_BYTES} bytes`);
    for (let left = input.arrayLength(); left > 0; left--) declareKey(input, access, false);
    for (let left = input.arrayLength(); left > 0; left--) declareUnsizedKey(input, access);
    if (count > 5) {
      declarePrefixes(input, access, false);
      declarePrefixes(input, access, true);
      needsLevel(access, 'a call that claims a prefix');
    }
    access.cheap = false;
    return !access.readOnly;
  },
  run(input, reply, { procedures, keys }, count) {
    const json = procedures.run(input, keys, count > 5);
    if (json !== undefined) reply.string(json);
  },
};

/** A range over a prefix that ends in bytes of 0xff walks the index from before them. */
function declarePrefixes(input: Reader, access: AccessSet, write: boolean): void {
  for (let left = input.arrayLength(); left > 0; left--) {
    const start = input.bin();
    let end = input.at;
    while (end > start && input.bytes[end - 1] === 0xff) end--;
    access.addPrefix(input, start, end, write);
    if (write) declareUnsizedPrefix(access);
  }
}

/** What `admit` makes of a call that a client has sent as a read. It is never logged. */
const readCall: Declaration = {
  ...call,
  name: 'call that reads',
  opcode: opcodes.readCall,
  declare(input, access, count) {
    access.addPrefix(NO_BYTES, 0, 0, false);
    return call.declare(input, access, count);
  },
  run(input, reply, { procedures, keys }) {
    const json = procedures.runAsRead(input, keys);
    if (json !== undefined) reply.string(json);
  },
};

/** The leader's own, and never logged. It holds calls and deploys, and its reply has their notes. */
const prepare: Declaration = {
  name: 'prepare',
  opcode: opcodes.prepare,
  argumentsMin: 1,
  argumentsMax: 1,
  declare(input, access) {
    skipBin(input);
    access.cheap = false;
    return false;
  },
  run: (input, reply, { procedures }) =>
    new NoteWriter(procedures).writeAll(input.binInto(new Reader()), reply),
};

export const procedureCommands: readonly Declaration[] = [
  deploy,
  call,
  resolvedCall,
  install,
  undeploy,
  list,
  prepare,
  readCall,
];

/** The procedure that a well-formed command runs, if it is a call that has been admitted. */
export function procedureIn(input: Reader): string | undefined {
  input.arrayLength();
  const opcode = input.uint();
  return opcode === opcodes.resolvedCall || opcode === opcodes.readCall
    ? textOf(input.binInto(input))
    : undefined;
}

function checkNameAndArguments(input: Reader): void {
  checkSize("a procedure's name", skipBin(input), storeLimits.procedureNameBytesMax);
  checkSize('the JSON of the arguments', skipBin(input), storeLimits.jsonBytesMax);
}

function skipBin(input: Reader): number {
  const start = input.bin();
  return input.at - start;
}
