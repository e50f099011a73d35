/** Users' own transactions. */

export { procedureCommands, procedureIn } from './commands.js';
export type { ProcedureLogLine } from './journal.js';
export {
  type CallPosition,
  Procedures,
  type SharedProcedures,
  shareProcedures,
} from './procedures.js';
export { checkNodeVersion } from './realm/realm.js';
export type { ProcedureStats } from './tally.js';
