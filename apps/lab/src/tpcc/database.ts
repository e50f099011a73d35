import { Reader, Writer } from '@psmr/core';
import { MODULE, PROCEDURES, population, type Scale } from '@psmr/examples/tpcc';
import { KvStore } from '@psmr/kvstore';
import { type Command, readResult, writeCommand } from '@psmr/kvstore/commands';
import { bundleProcedures } from '@psmr/sdk/procedures';

/** A store in this process that holds the TPC-C-like procedures and rows. */
export class LocalDatabase {
  readonly store = new KvStore();
  /** Rigs on this store go on from here, so that its log position never goes back. */
  readonly position = { timeMs: 0, slot: 0, offset: 0 };
  private readonly request = new Writer();
  private readonly reply = new Writer();

  static async load(scale: Scale, seed: number): Promise<LocalDatabase> {
    const database = new LocalDatabase();
    const bundle = await bundleProcedures(PROCEDURES);
    database.execute({ op: 'deploy', bundle, module: MODULE });
    for (const command of population(scale, seed)) database.execute(command);
    return database;
  }

  /** What a leader would log for the command. It is on loan until the next one. */
  admit(command: Command): Uint8Array {
    this.request.reset();
    writeCommand(this.request, command);
    const bytes = this.request.written();
    return this.store.admit(new Reader(bytes), { admin: true }) ?? bytes;
  }

  /** Runs it on this thread, so no rig may be running. */
  execute(command: Command): unknown {
    this.reply.reset();
    this.position.slot++;
    this.store.execute(new Reader(this.admit(command)), this.reply, this.position);
    return readResult(command, new Reader(this.reply.written()));
  }
}
