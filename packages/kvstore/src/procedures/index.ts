/**
 * Users' own transactions. To nest a call in another command: check it with `call`, have `admit`
 * replace it through `Procedures.resolve`, declare the outcome with `resolvedCall`, and run that
 * with `scope.procedures.run`. `admit` must refuse a `resolvedCall` that comes from a client.
 */

export { call, deploy, procedureIn, resolvedCall } from './commands.js';
export {
  type CallPosition,
  Procedures,
  type SharedProcedures,
  shareProcedures,
} from './procedures.js';
export type { ProcedureStats } from './tally.js';
