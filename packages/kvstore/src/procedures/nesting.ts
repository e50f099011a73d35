/** The depth at which a stack overflows differs between replicas, so JSON must not get near it. */
export const DEPTH_MAX = 64;

export function nestsTooDeep(json: string): boolean {
  if (json.length <= DEPTH_MAX) return false;
  let depth = 0;
  let inString = false;
  for (let i = 0; i < json.length; i++) {
    const char = json[i];
    if (char === '"') inString = !inString;
    else if (inString) i += char === '\\' ? 1 : 0;
    else if (char === ']' || char === '}') depth--;
    else if ((char === '[' || char === '{') && ++depth > DEPTH_MAX) return true;
  }
  return false;
}
