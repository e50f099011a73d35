import type { Random } from '../random.js';
import type { Setup } from './cluster/host.js';
import { themes } from './themes/index.js';
import type { Theme } from './themes/theme.js';

/** What kind of run a seed gives. */
export interface Plan {
  readonly size: number;
  /** One leader after another is toppled. */
  readonly churning: boolean;
  readonly themes: ReadonlySet<Theme>;
  readonly setup: Setup;
}

export function drawPlan(random: Random): Plan {
  const size = random.pick([1, 3, 3, 3, 3, 5]);
  const churning = size > 1 && random.chance(0.35);
  const drawn = new Set<Theme>();
  let setup = drawSetup(random, churning);
  for (const theme of themes) {
    const { chance, needsPeers, needs = [], excludes = [] } = theme;
    const fits = needs.every((one) => drawn.has(one)) && !excludes.some((one) => drawn.has(one));
    if (!random.chance(chance) || !fits || (needsPeers && size === 1)) continue;
    drawn.add(theme);
    setup = theme.setUp?.(setup, random) ?? setup;
  }
  return { size, churning, themes: drawn, setup };
}

/** Bounds are drawn small, so that a few seconds reach what production reaches in days. */
function drawSetup(random: Random, churning: boolean): Setup {
  return {
    segmentBytes: random.pick([1024, 8192]),
    syncMsMax: random.pick([2, 10]),
    workMsMax: random.pick([0, 2, 30]),
    replica: {
      snapshotEvery: random.pick([10, 50, 10_000]),
      sessions: random.pick([{}, {}, { countMax: 2 }, { idleMs: 1000 }]),
      paxos: {
        // Short timeouts fit many reigns into one run.
        electionTicks: churning ? random.pick([3, 4]) : 10,
        pipelineSlots: random.pick([1, 2, 8]),
        messageBytesMax: random.pick([300, 100_000]),
        unsyncedBytesMax: random.pick([2000, 1_000_000]),
        unappliedBytesMax: random.pick([2000, 1_000_000]),
        tailBytes: random.pick([0, 5000]),
        appliedBytesMax: random.pick([undefined, undefined, 1500]),
      },
    },
  };
}
