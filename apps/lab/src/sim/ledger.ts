import { AccessSet, type LogPosition, Reader, type StateMachine, type Writer } from '@psmr/core';
import type { World } from './world.js';

const access = new AccessSet();

export interface Execution {
  readonly slot: number;
  readonly offset: number;
}

/** Watches every write that any replica executes, and checks that they all execute the same ones. */
export class Ledger {
  private readonly world: World;
  /** What ran at each position of the log: its time, command and reply. */
  private readonly byPosition = new Map<string, string>();
  private readonly byCommand = new Map<string, Execution[]>();
  private readonly digests = new Map<number, string>();

  constructor(world: World) {
    this.world = world;
  }

  /** The different positions at which these command bytes have run. */
  executionsOf(command: Uint8Array): readonly Execution[] {
    return this.byCommand.get(textOf(command)) ?? [];
  }

  watch(replica: number, machine: StateMachine): void {
    const execute = machine.execute.bind(machine);
    machine.execute = (command: Reader, reply: Writer, position: LogPosition): void => {
      const bytes = command.rest();
      access.clear();
      machine.access(new Reader(bytes), access);
      const start = reply.length;
      execute(command, reply, position);
      if (!access.readOnly) this.record(replica, position, bytes, reply.written().subarray(start));
    };
  }

  noteDigest(replica: number, slot: number, digest: string): void {
    const known = this.digests.get(slot) ?? digest;
    this.digests.set(slot, known);
    if (known !== digest)
      this.world.fail(`agreement: replica ${replica}'s digest differs at slot ${slot}`);
  }

  private record(
    replica: number,
    position: LogPosition,
    command: Uint8Array,
    reply: Uint8Array,
  ): void {
    const { slot, offset, timeMs } = position;
    const place = `${slot}:${offset}`;
    const name = textOf(command);
    const what = `${timeMs} ${name} ${textOf(reply)}`;
    const known = this.byPosition.get(place);
    if (known === undefined) {
      this.byPosition.set(place, what);
      this.byCommand.set(name, [...(this.byCommand.get(name) ?? []), { slot, offset }]);
    } else if (known !== what) {
      const [now, before] = [what, known].map((text) => JSON.stringify(text.slice(0, 80)));
      this.world.fail(
        `agreement: at ${place} replica ${replica} ran ${now}, and another ${before}`,
      );
    }
  }
}

function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('latin1');
}
