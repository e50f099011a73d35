import { type AdmissionContext, InputError, type Preparation, Reader, Writer } from '@psmr/core';
import type { Admission } from '../../admission/admission.js';
import { opcodes } from '../../wire.js';
import { readInstallation } from '../deploy/catalog.js';
import { splitBundle } from '../deploy/compile.js';
import type { Procedures } from '../procedures.js';
import { rowOf } from '../tally.js';
import { textOf } from '../text.js';
import { banned, NoteWriter, noteKinds } from './notes.js';
import { Probation } from './probation.js';

/** Admits calls and deploys on the leader's main thread, from the notes that a worker has written. */
export class Gate implements Preparation {
  private readonly procedures: Procedures;
  private readonly admission: Admission;
  private readonly probation: Probation;
  private readonly resolved = new Reader();

  constructor(procedures: Procedures, admission: Admission) {
    this.procedures = procedures;
    this.admission = admission;
    this.probation = new Probation(procedures.tally);
  }

  isNeeded(command: Reader, { admin }: AdmissionContext): boolean {
    command.arrayLength();
    const opcode = command.uint();
    return opcode === opcodes.call || (opcode === opcodes.deploy && admin);
  }

  commandFor(commands: Uint8Array, caller: AdmissionContext): Uint8Array {
    this.probation.liftBans(timeOf(caller));
    const out = new Writer(commands.length + 16);
    out.arrayHeader(2);
    out.uint(opcodes.prepare);
    out.bin(commands);
    return out.written();
  }

  mustWait(note: Reader): boolean {
    return note.uint() === noteKinds.call && this.probation.mustWait(note.uint());
  }

  /** Returns the command to run in the place of a call or a deploy. Without a note, this thread writes one. */
  admit(
    command: Reader,
    caller: AdmissionContext | undefined,
    note = this.noteFor(command, caller),
  ): Uint8Array {
    if (note.done) return this.admitRead(command, caller);
    const kind = note.uint();
    if (kind === noteKinds.call) return this.admitCall(command, caller, note);
    if (kind === noteKinds.deploy) return this.admitDeploy(command, caller, note);
    const row = note.uint() - 1;
    if (row >= 0) this.probation.judge(row, timeOf(caller));
    throw new InputError(note.string(), note.string());
  }

  private noteFor(command: Reader, caller: AdmissionContext | undefined): Reader {
    const out = new Writer();
    this.probation.liftBans(timeOf(caller));
    new NoteWriter(this.procedures).write(
      new Reader().focus(command, command.at, command.end),
      out,
    );
    return new Reader().focus(out, 0, out.length);
  }

  /** A read gets no note, so its `keys` is left for the worker that runs it. */
  private admitRead(command: Reader, caller: AdmissionContext | undefined): Uint8Array {
    const out = new Writer();
    out.arrayHeader(command.arrayLength());
    if (command.uint() !== opcodes.call)
      throw new InputError('BAD_COMMAND', 'this command writes; send it as a write');
    out.uint(opcodes.readCall);
    out.rawFrom(command, command.at, command.end);
    const name = textOf(command.binInto(command));
    const module = this.procedures.library.unloadedModules.find(({ procedures }) =>
      procedures.includes(name),
    );
    if (
      module &&
      this.probation.judge(rowOf(module, module.procedures.indexOf(name)), timeOf(caller))
    )
      throw banned(name);
    return out.written();
  }

  private admitCall(
    command: Reader,
    caller: AdmissionContext | undefined,
    note: Reader,
  ): Uint8Array {
    const row = note.uint();
    const metered = note.boolean();
    if (this.probation.judge(row, timeOf(caller))) {
      command.arrayLength();
      command.uint();
      throw banned(textOf(command.binInto(command)));
    }
    const writtenBytes = this.procedures.tally.writtenBytes(row);
    this.admission.admitCall(this.resolved.focus(note, note.at, note.end), writtenBytes, caller);
    const endTrial = metered && this.probation.beginTrial(row);
    if (endTrial) this.admission.onRelease(endTrial);
    return note.bytes.subarray(note.at, note.end);
  }

  /** Until every replica can meter code, a deploy that the first release knows keeps the form it had there. */
  private admitDeploy(
    command: Reader,
    caller: AdmissionContext | undefined,
    note: Reader,
  ): Uint8Array {
    const hasOldForm = note.boolean();
    try {
      caller?.requireLevel?.(2, 'a named module, or code that the first release cannot load,');
    } catch (error) {
      if (!hasOldForm) throw error;
      return this.admitOldDeploy(command);
    }
    const modules = this.procedures.library.unloadedModules;
    const install = note.bytes.subarray(note.at, note.end);
    note.arrayLength();
    note.uint();
    const { name, body } = readInstallation(note);
    this.admission.admitCode(
      body.length - (modules.find((module) => module.name === name)?.body.length ?? 0),
    );
    return install;
  }

  private admitOldDeploy(command: Reader): Uint8Array {
    command.arrayLength();
    command.uint();
    const { text } = splitBundle(command.binCopy());
    this.admission.admitCode(text.length - this.procedures.code.sizeBytes);
    const out = new Writer();
    out.arrayHeader(2);
    out.uint(opcodes.deploy);
    out.bin(text);
    return out.written();
  }
}

function timeOf(caller: AdmissionContext | undefined): number {
  return caller?.monotonicMs ?? performance.now();
}
