import { storeLimits } from '../../wire.js';
import { quote } from '../text.js';

/** The first release reported a call as stuck after this long. */
const FUEL_MS_DEFAULT = 3000;
const FUEL_MS_MAX = 60_000;

interface Definition {
  keys?(args: unknown): unknown;
  run(tx: unknown, args: unknown): unknown;
  readonly fuelMs?: unknown;
}

export interface Loaded {
  readonly name: string;
  /** Its place among the module's procedures. */
  readonly index: number;
  readonly definition: Definition;
  readonly fuelMs: number;
}

/** Exports that look nothing like a procedure, such as constants, are passed over. */
export function proceduresIn(
  exported: Record<string, unknown>,
  metered: boolean,
): Map<string, Loaded> {
  const procedures = new Map<string, Loaded>();
  const { proceduresMax, procedureNameBytesMax } = storeLimits;
  for (const name of Object.keys(exported).sort()) {
    const definition: Definition = Object(exported[name]);
    const declares = Object.hasOwn(definition, 'keys');
    if (!declares && definition.run === undefined) continue;
    const { keys, run } = definition;
    if (
      typeof run !== 'function' ||
      (typeof keys !== 'function' && (keys !== undefined || !metered))
    ) {
      throw new Error(
        `the export ${quote(name)} needs a function run, and its keys must be a function too`,
      );
    }
    if (Buffer.byteLength(name) > procedureNameBytesMax) {
      throw new Error(`the name ${quote(name)} has over ${procedureNameBytesMax} bytes`);
    }
    const fuelMs = metered ? fuelMsOf(name, definition) : Infinity;
    procedures.set(name, { name, index: procedures.size, definition, fuelMs });
    freezeDeeply(definition);
  }
  if (procedures.size === 0) {
    throw new Error('it exports no procedure; write export const NAME = { keys, run }');
  }
  if (procedures.size > proceduresMax) throw new Error(`it has over ${proceduresMax} procedures`);
  return procedures;
}

function fuelMsOf(name: string, { fuelMs = FUEL_MS_DEFAULT }: Definition): number {
  if (typeof fuelMs === 'number' && fuelMs >= 0.01 && fuelMs <= FUEL_MS_MAX) return fuelMs;
  throw new Error(`the fuelMs of ${quote(name)} must be a number from 0.01 to ${FUEL_MS_MAX}`);
}

/** State kept on a procedure would differ between threads. */
function freezeDeeply(value: unknown): void {
  if (typeof value !== 'object' || Object.isFrozen(value) || ArrayBuffer.isView(value)) return;
  // A regular expression writes to itself as it matches.
  if (Object.hasOwn(value as object, 'lastIndex')) return;
  for (const member of Object.values(Object.freeze(value) as object)) freezeDeeply(member);
}
