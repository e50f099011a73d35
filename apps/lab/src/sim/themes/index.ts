import { backups } from './backups.js';
import { clockReset, wrongClocks } from './clocks.js';
import { olderDirectory, otherOrigin, readdress } from './directories.js';
import { fuel } from './fuel.js';
import { membershipChanges, repairsAmidChanges } from './membership.js';
import { damagedMemory } from './memory.js';
import { procedures } from './procedures.js';
import { ranges } from './ranges.js';
import { smallDisks, smallStores } from './room.js';
import { largeValues, slowLinks, slowReaders } from './sizes.js';
import type { Theme } from './theme.js';
import { upgrade } from './upgrade.js';
import { locks, watches } from './watches.js';

/** In the order in which they are drawn and begun. Those that need a quiet cluster come first. */
export const themes: readonly Theme[] = [
  upgrade,
  clockReset,
  otherOrigin,
  damagedMemory,
  procedures,
  olderDirectory,
  membershipChanges,
  repairsAmidChanges,
  wrongClocks,
  largeValues,
  slowLinks,
  slowReaders,
  smallStores,
  smallDisks,
  backups,
  ranges,
  fuel,
  watches,
  locks,
  readdress,
];
