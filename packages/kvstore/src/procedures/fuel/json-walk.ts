import { BYTE, type Meter } from './meter.js';

/** The deepest value that `JSON.stringify` can write, or a reviver be led through, on any thread. */
export const JSON_DEPTH_MAX = 1000;

/**
 * Burns what it will take to write a value as JSON. That must come first, since a small value whose parts
 * are shared can have a huge text. Returns false, and stops, at a cycle or below `depthMax` levels.
 */
export function walkJson(meter: Meter, value: unknown, depthMax: number): boolean {
  if (typeof value !== 'object' || value === null) {
    meter.charge(8 + (typeof value === 'string' ? BYTE * value.length : 0));
    return true;
  }
  meter.burn(32);
  if (typeof (value as { toJSON?: unknown }).toJSON === 'function') return true;
  if (depthMax === 0) return false;
  if (Array.isArray(value) || ArrayBuffer.isView(value)) {
    const items = value as ArrayLike<unknown>;
    for (let i = 0; i < items.length; i++)
      if (!walkJson(meter, items[i], depthMax - 1)) return false;
  } else {
    for (const key in value)
      if (!walkJson(meter, (value as Record<string, unknown>)[key], depthMax - 1)) return false;
  }
  return true;
}

/** Whether a walk of the value comes back to where it has been. It follows the first way that is too deep. */
export function isCyclic(meter: Meter, value: unknown): boolean {
  const passed = new Set<unknown>();
  let here = value;
  while (here !== undefined && !passed.has(here) && passed.size < JSON_DEPTH_MAX) {
    passed.add(here);
    here = Object.values(here as object).find(
      (child) => !walkJson(meter, child, JSON_DEPTH_MAX - passed.size),
    );
  }
  return passed.has(here);
}
