import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect, test } from 'vitest';
// Probes start threads, which load built JavaScript.
import { allocatedBytes } from '../dist/paper/allocation.js';
import { conflicts } from '../dist/paper/conflicts.js';
import { atLeast, atMost } from '../dist/paper/experiment.js';
import { pendingCost } from '../dist/paper/pending.js';
import { quickPlan } from '../dist/paper/plan.js';
import { closingTable, writeReport } from '../dist/paper/report.js';
import { Rig } from '../dist/paper/rig.js';
import { interleaved, withAll } from '../dist/paper/sampling.js';
import { WINDOW } from '../dist/paper/schedulers.js';
import { speedUp } from '../dist/paper/speed-up.js';
import { blockingTargets, cpuTargets, schedulingTargets } from '../dist/paper/targets.js';
import { threads } from '../dist/paper/threads.js';
import { Workload } from '../dist/paper/workload.js';
import { linePlot } from '../dist/plot/index.js';

const MAIN = fileURLToPath(new URL('../dist/paper/main.js', import.meta.url));
const root = mkdtempSync(join(tmpdir(), 'psmr-paper-'));
afterAll(() => rmSync(root, { recursive: true }));

const plan = {
  ...quickPlan,
  runSeconds: 0.001,
  warmUpCommands: 1,
  workers: [1],
  lightWorkers: [1],
  lightShares: [0.01],
  heavyShares: [1],
  pending: [200],
  spinsUs: [1],
  sleepsUs: [1],
  targets: { repeats: 1, hotWorkers: [16], hotShares: [0.5] },
};
const context = { plan, step() {} };

test('Table I comes out within its tolerances of the paper', () => {
  const out = join(root, 'table');
  const args = [MAIN, '--quick', '--only', 'false-conflicts', '--out', out, '--seed', '1'];
  const { status, stdout } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(status).toBe(0);
  expect(stdout.match(/ met$/gm)).toHaveLength(6);

  const { findings } = JSON.parse(readFileSync(join(out, 'false-conflicts.json'), 'utf8'));
  const paper = [0.000984, 0.0000975, 32.558, 3.844, 79.332, 14.796];
  const batchSizes = [1, 1, 200, 200, 400, 400];
  for (const [i, batchSize] of batchSizes.entries()) {
    const error = Math.abs(findings[i].value / paper[i] - 1);
    expect(error, findings[i].what).toBeLessThan(batchSize === 1 ? 0.15 : 0.05);
    const any = 100 * (1 - (1 - paper[i] / 100) ** (WINDOW / batchSize));
    expect(Math.abs(findings[6 + i].value / any - 1), findings[6 + i].what).toBeLessThan(0.15);
  }
});

test.each([
  ['threads', threads, { threads: 5 }],
  ['conflicts', conflicts, { 'conflicts-light': 2, 'conflicts-heavy': 2 }],
  ['pending', pendingCost, { pending: 3 }],
  ['speed-up', speedUp, { 'speed-up-cpu': 3, 'speed-up-blocking': 2 }],
])('%s writes a figure for every series, in JSON and in SVG', async (experiment, run, counts) => {
  const out = join(root, experiment);
  await writeReport(out, {
    experiment,
    mode: 'tiny',
    seed: 1,
    seconds: 0,
    ...(await run(context)),
  });

  const svgs = Object.keys(counts).map((name) => `${name}.svg`);
  expect(readdirSync(out).sort()).toEqual([`${experiment}.json`, ...svgs].sort());
  const report = JSON.parse(readFileSync(join(out, `${experiment}.json`), 'utf8'));
  expect(report).toMatchObject({ version: 1, machine: { node: process.version } });
  expect(report.findings.length).toBeGreaterThan(0);
  for (const { value } of report.findings) expect(value).toBeGreaterThan(0);
  for (const [name, count] of Object.entries(counts)) {
    const svg = readFileSync(join(out, `${name}.svg`), 'utf8');
    expect(report.plots[name].series).toHaveLength(count);
    for (const series of report.plots[name].series) {
      expect(series.points).toHaveLength(1);
      expect(series.points[0][1]).toBeGreaterThan(0);
      expect(svg).toContain(`>${series.name}<`);
    }
  }
});

test('every transaction of a workload longer than the window runs, under each kind of scheduler', async () => {
  const count = WINDOW + 2100;
  const workload = new Workload({ hotShare: 0.1 }, count, 1);
  const setups = ['index', 'CBASE', 'batchCBASE 400'].map((scheduler) => ({
    scheduler,
    workers: 1,
  }));
  await withAll(setups, Rig.start, async (rigs) => {
    for (const rig of rigs) {
      await rig.rate(workload);
      expect(rig.store.summary().keys, rig.setup.scheduler).toBe(0.9 * count + 1);
    }
  });
});

test.each([
  ['scheduling', schedulingTargets, ['≤ 0.1', '≤ 150', '≤ 1000', '≤ 2', '≥ 100']],
  ['blocking', blockingTargets, ['≥ 14', '≥ 14', '≥ 13', '≥ 85']],
  ['CPU', cpuTargets, ['≥ 1.75']],
])('every %s target gets a figure', async (_name, run, targets) => {
  const findings = await run(context);
  expect(findings.map(({ target }) => target)).toEqual(targets);
  for (const { value, what } of findings) expect(Number.isFinite(value), what).toBe(true);
});

test('a target is shown beside its figure, as met or short', () => {
  const figure = { what: 'cost', value: 3, unit: 'ns' };
  const findings = [atLeast(3, figure), atMost(2, figure), figure];
  expect(closingTable([{ experiment: 'targets', findings }])).toBe(
    'targets\n  cost  3 ns  ≥ 3  met\n  cost  3 ns  ≤ 2  short\n  cost  3 ns',
  );
});

test('subjects take turns, and each gets its own median', async () => {
  const order = [];
  const medians = await interleaved(3, ['a', 'b'], async (name) => order.push(name) ** 2);
  expect(order.join('')).toBe('abbaab');
  expect(medians).toEqual([16, 9]);
});

test('the allocation meter counts garbage that was collected meanwhile', () => {
  const kept = [];
  const bytes = allocatedBytes(() => {
    for (let i = 0; i < 100_000; i++) kept[0] = new Array(1000);
  });
  expect(bytes).toBeGreaterThan(100_000 * 1000 * 4);
});

test('a plot stands alone, escapes its text and leaves out what its scale cannot show', () => {
  const points = [0, 1, 10, 100].map((x) => [x, x === 10 ? Number.NaN : 5 + x]);
  const series = [{ name: 'a < b', points }];
  const svg = linePlot({ title: 'R & D', xLabel: 'x', yLabel: 'y', logX: true, series });
  expect(svg).toMatch(/^<svg [^>]*xmlns="http:\/\/www.w3.org\/2000\/svg"/);
  expect(svg).toContain('>a &lt; b<');
  expect(svg).not.toMatch(/NaN|Infinity|&(?!\w+;)/);
  // Two points and the legend's key.
  expect(svg.match(/<circle/g)).toHaveLength(3);
});
