import { InputError } from '@psmr/core';

/** The depth at which a stack overflows differs between replicas, so a caller must not get near it. */
const DEPTH_MAX = 64;

export function checkNesting(json: string): void {
  if (json.length <= DEPTH_MAX) return;
  let depth = 0;
  let inString = false;
  for (let i = 0; i < json.length; i++) {
    const char = json[i];
    if (char === '"') inString = !inString;
    else if (inString) i += char === '\\' ? 1 : 0;
    else if (char === ']' || char === '}') depth--;
    else if ((char === '[' || char === '{') && ++depth > DEPTH_MAX) {
      throw new InputError(
        'TOO_LARGE',
        `arguments may nest ${DEPTH_MAX} levels deep; flatten them`,
      );
    }
  }
}
