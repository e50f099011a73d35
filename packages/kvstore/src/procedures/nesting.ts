/** The depth at which a stack overflows differs between replicas, so JSON must not get near it. */
export const DEPTH_MAX = 64;

export function nestsTooDeep(json: string, depthMax = DEPTH_MAX): boolean {
  if (json.length <= depthMax) return false;
  let depth = 0;
  let inString = false;
  for (let i = 0; i < json.length; i++) {
    const char = json[i];
    if (char === '"') inString = !inString;
    else if (inString) i += char === '\\' ? 1 : 0;
    else if (char === ']' || char === '}') depth--;
    else if ((char === '[' || char === '{') && ++depth > depthMax) return true;
  }
  return false;
}
