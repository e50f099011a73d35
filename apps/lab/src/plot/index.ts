/** Line plots as self-contained SVG. */

import * as Plot from '@observablehq/plot';
import { parseHTML } from 'linkedom';

export type Point = readonly [x: number, y: number];

export interface Series {
  readonly name: string;
  /** Joined in this order, so a curve may bend back. */
  readonly points: readonly Point[];
  /** A bound or an ideal rather than a measurement: drawn grey and dashed, with no dots. */
  readonly reference?: boolean;
}

export interface LinePlot {
  readonly title: string;
  readonly subtitle?: string;
  readonly xLabel: string;
  readonly yLabel: string;
  readonly logX?: boolean;
  readonly logY?: boolean;
  readonly series: readonly Series[];
}

/** Okabe and Ito's colours, which colour-blind readers can tell apart. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000'];
const SYMBOLS = ['circle', 'square', 'triangle', 'diamond', 'cross', 'star', 'wye'] as const;
const GREY = '#6e7781';
const LEGEND_ROW_PX = 20;
const CHARACTER_PX = 7;
const OWN_TICKS_MAX = 8;

const tickFormat = new Intl.NumberFormat('en', {
  notation: 'compact',
  maximumSignificantDigits: 3,
});

/** Points that a scale cannot show, such as 0 on a logarithmic one, are left out. */
export function linePlot(plot: LinePlot): string {
  const { logX = false, logY = false } = plot;
  const series = plot.series.map((one) => ({
    ...one,
    points: one.points.filter(([x, y]) => fits(x, logX) && fits(y, logY)),
  }));
  const points = series.flatMap((one) => one.points);
  const xs = [...new Set(points.map(([x]) => x))];
  const axis = { labelAnchor: 'center', labelArrow: 'none', grid: true } as const;
  const svg = Plot.plot({
    document: parseHTML('<html></html>').document,
    width: 760,
    height: 420,
    marginTop: 60,
    marginLeft: 64,
    marginBottom: 48,
    marginRight: 56 + CHARACTER_PX * Math.max(0, ...series.map(({ name }) => name.length)),
    x: { ...axis, ...scale(logX, xs), label: plot.xLabel, labelOffset: 38, inset: 8 },
    y: {
      ...axis,
      ...scale(logY),
      label: plot.yLabel,
      labelOffset: 54,
      nice: true,
      zero: !logY,
    },
    marks: [...headings(plot), ...series.flatMap(draw)],
  });
  return standAlone(svg.outerHTML);
}

function fits(value: number, log: boolean): boolean {
  return Number.isFinite(value) && (!log || value > 0);
}

function scale(log: boolean, values?: number[]): Plot.ScaleOptions {
  const format = (value: number): string => tickFormat.format(value);
  if (!log) return { tickFormat: format };
  // A few whole numbers were chosen, as 1, 2, 4, 8 are, and make better ticks than powers of ten.
  if (values && values.length <= OWN_TICKS_MAX && values.every(Number.isInteger)) {
    return { type: 'log', ticks: values, tickFormat: format };
  }
  const isRound = (value: number): boolean => /^[125]e/.test(value.toExponential(0));
  return { type: 'log', tickFormat: (value: number) => (isRound(value) ? format(value) : '') };
}

function headings({ title, subtitle = '' }: LinePlot): Plot.Markish[] {
  const place = { frameAnchor: 'top-left', dx: -56 } as const;
  return [
    Plot.text([title], { ...place, dy: -50, fontSize: 15, fontWeight: 'bold' }),
    Plot.text([subtitle], { ...place, dy: -29, fill: GREY }),
  ];
}

/** Plot's own legends are HTML, so each series draws its line of the legend as marks. */
function draw({ name, points, reference }: Series, index: number): Plot.Markish[] {
  const colour = reference ? GREY : COLOURS[index % COLOURS.length]!;
  const row = { frameAnchor: 'top-right', dy: 8 + LEGEND_ROW_PX * index } as const;
  const label = Plot.text([name], { ...row, dx: 34, textAnchor: 'start', lineAnchor: 'middle' });
  if (reference) {
    const key = Plot.text(['- -'], { ...row, dx: 28, fill: colour, lineAnchor: 'middle' });
    return [Plot.line(points, { stroke: colour, strokeDasharray: '4 4' }), key, label];
  }
  const dot = { fill: colour, r: 3.5, symbol: SYMBOLS[index % SYMBOLS.length]! };
  return [
    Plot.line(points, { stroke: colour, strokeWidth: 2 }),
    Plot.dot(points, dot),
    Plot.dot([0], { ...row, ...dot, dx: 22 }),
    label,
  ];
}

/** An image does not inherit a page's colours, so it brings its own, and reads well on any theme. */
function standAlone(svg: string): string {
  const background = '<rect width="100%" height="100%" rx="6" fill="#fff"/>';
  return `${svg
    .replace('<svg', '<svg xmlns="http://www.w3.org/2000/svg" color="#1f2328"')
    .replace('font-size="10"', 'font-size="12"')
    .replace(/<style>.*?<\/style>/s, background)
    .replace(/ (?:d|transform|[xy][12])="[^"]*"/g, (shape) =>
      shape.replace(/(\.\d)\d+/g, '$1'),
    )}\n`;
}
