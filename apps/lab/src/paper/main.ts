import { mkdir } from 'node:fs/promises';
import { integer, runProgram } from '@psmr/cli';
import { Command, Option } from 'commander';
import { conflicts } from './conflicts.js';
import type { Experiment } from './experiment.js';
import { falseConflicts } from './false-conflicts.js';
import { pendingCost } from './pending.js';
import { fullPlan, quickPlan } from './plan.js';
import { Progress } from './progress.js';
import { replicas } from './replicas.js';
import { closingTable, type Report, writeReport } from './report.js';
import { speedUp } from './speed-up.js';
import { targets } from './targets.js';
import { threads } from './threads.js';
import { tpcc } from './tpcc.js';

interface Options {
  readonly quick?: boolean;
  readonly only?: string[];
  readonly out: string;
  readonly seed: number;
}

const experiments: Record<string, Experiment> = {
  threads,
  conflicts,
  'false-conflicts': falseConflicts,
  pending: pendingCost,
  'speed-up': speedUp,
  tpcc,
  replicas,
  targets,
};

async function run({ quick, only, out, seed }: Options): Promise<void> {
  const plan = { ...(quick ? quickPlan : fullPlan), seed };
  const mode = quick ? 'quick' : 'full';
  const chosen = Object.entries(experiments).filter(([name]) => only?.includes(name) ?? true);
  const progress = new Progress(process.stderr);
  const reports: Report[] = [];
  // A directory that cannot be made should fail now, not after minutes of measuring.
  await mkdir(out, { recursive: true });
  try {
    for (const [i, [experiment, measure]] of chosen.entries()) {
      const step = (label: string): void =>
        progress.show(`[${i + 1}/${chosen.length}] ${experiment}: ${label}`);
      const startMs = performance.now();
      const outcome = await measure({ plan, step });
      const seconds = Math.round((performance.now() - startMs) / 1000);
      const report = { experiment, mode, seed, seconds, ...outcome };
      await writeReport(out, report);
      reports.push(report);
    }
  } finally {
    progress.clear();
    if (reports.length > 0) console.log(`${closingTable(reports)}\n\nJSON and plots are in ${out}`);
  }
}

await runProgram(
  new Command('paper')
    .description(
      "Reruns the paper's experiments and measures the speed targets. Use a quiet machine.",
    )
    .option('--quick', 'fewer points and shorter runs: about a minute instead of sixteen')
    .addOption(
      new Option('--only <name...>', 'run these experiments').choices(Object.keys(experiments)),
    )
    .option('--out <dir>', 'where the JSON and the plots go', 'results/paper')
    .option('--seed <n>', 'for keys and conflicts', integer(0, 2 ** 30), fullPlan.seed)
    .addHelpText('after', '\nExamples:\n  pnpm paper --quick\n  pnpm paper --only threads targets')
    .action(run),
);
