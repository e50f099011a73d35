import { mkdir, writeFile } from 'node:fs/promises';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { linePlot } from '../plot/index.js';
import type { Finding, Outcome } from './experiment.js';
import { WINDOW } from './schedulers.js';

export interface Report extends Outcome {
  readonly experiment: string;
  readonly mode: string;
  readonly seed: number;
  readonly seconds: number;
}

const FORMAT_VERSION = 1;
const figure = new Intl.NumberFormat('en', { maximumSignificantDigits: 4 });

/** Writes the experiment's JSON, and an SVG for each of its plots. */
export async function writeReport(directory: string, report: Report): Promise<void> {
  const { plots, findings, ...run } = report;
  const machine = {
    node: process.version,
    system: `${process.platform} ${process.arch}`,
    cpu: cpus()[0]?.model,
    cores: availableParallelism(),
    memoryGiB: totalmem() / 2 ** 30,
  };
  const content = { version: FORMAT_VERSION, ...run, window: WINDOW, machine, findings, plots };
  await mkdir(directory, { recursive: true });
  await writeFile(join(directory, `${report.experiment}.json`), compactJson(content));
  for (const [name, plot] of Object.entries(plots)) {
    await writeFile(join(directory, `${name}.svg`), linePlot(plot));
  }
}

export function closingTable(reports: readonly Report[]): string {
  const all = reports.flatMap(({ findings }) => findings);
  const width = (cell: (finding: Finding) => string): number =>
    Math.max(0, ...all.map((finding) => cell(finding).length));
  const whatWidth = width(({ what }) => what);
  const valueWidth = width(({ value }) => figure.format(value));
  const targetWidth = width(({ target = '' }) => target);
  const line = ({ what, value, unit, target = '', met }: Finding): string => {
    const verdict = met === undefined ? '' : met ? 'met' : 'short';
    const measured = `${figure.format(value).padStart(valueWidth)} ${unit.padEnd(2)}`;
    const cells = ['', what.padEnd(whatWidth), measured, target.padEnd(targetWidth), verdict];
    return cells.join('  ').trimEnd();
  };
  return reports
    .flatMap(({ experiment, findings }) => [experiment, ...findings.map(line)])
    .join('\n');
}

/** Fractions keep five digits, and each finding and each list of points takes one line. */
function compactJson(content: object): string {
  const rounded = (_key: string, value: unknown): unknown =>
    typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(5)) : value;
  const oneLine = (text: string): string => text.replace(/,\n */g, ', ').replace(/\n */g, '');
  const text = JSON.stringify(content, rounded, 2);
  return `${text.replace(/\{\n *"(?:what|name)":[^{}]*\}/g, oneLine)}\n`;
}
