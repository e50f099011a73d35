import { formatWithOptions, types } from 'node:util';
import type { Meter } from '../fuel/meter.js';

const LINE = 500;
const METHODS = ['debug', 'dir', 'error', 'info', 'log', 'table', 'trace', 'warn'];
const FORMAT = {
  customInspect: false,
  showProxy: true,
  breakLength: Infinity,
  maxStringLength: 1000,
};
/** Node takes the realm's frozen prototype of objects for a strange one, and says so. */
const ODD_PROTOTYPE = / <Object <[^>]*>>|\bObject <[^>]*> /g;

export interface Printer {
  readonly hasRoom: boolean;
  print(text: string): void;
}

/** Replicas drop different lines, so printing one must run none of the user's code and cost no more. */
export function consoleOf(meter: Meter, printer: Printer): object {
  const log = (...args: unknown[]): void => {
    meter.burn(LINE);
    if (!printer.hasRoom) return;
    meter.withoutUserCode(() => {
      try {
        meter.probeStack();
        printer.print(formatWithOptions(FORMAT, ...args.map(shown)).replace(ODD_PROTOTYPE, ''));
      } catch {
        // It has met a getter or a `toString` of the user's own, and the line is left out.
      }
    });
  };
  return Object.fromEntries(METHODS.map((name) => [name, log]));
}

/** Node would show an error by its stack, which is blank here. */
function shown(value: unknown): unknown {
  return types.isNativeError(value) ? `${value.name}: ${value.message}` : value;
}
