/** Users' own transactions. */

export { call, deploy, procedureIn, resolvedCall } from './commands.js';
export {
  type CallPosition,
  Procedures,
  type SharedProcedures,
  shareProcedures,
} from './procedures.js';
export { checkNodeVersion } from './realm.js';
export type { ProcedureStats } from './tally.js';
