import { printable } from '@psmr/cli';
import { type Logger, pino } from 'pino';
import { logStats, writeLine } from './output.js';
import type { Settings } from './settings.js';

const COLOURS: Record<string, number> = { info: 32, warn: 33, error: 31 };

export function createLogger(settings: Settings): Logger {
  const { logLevel = 'info', logFormat = process.stderr.isTTY ? 'text' : 'json' } = settings;
  let droppedBefore = 0;
  const reportDropped = (): void => {
    const lines = logStats.linesDropped - droppedBefore;
    if (lines === 0 || process.stderr.writableLength > 0) return;
    droppedBefore += lines;
    logger.warn({ lines }, 'lost lines of the log, because its destination was full or closed');
  };
  const logger: Logger = pino(
    {
      level: logLevel,
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write: (line) => writeLine(logFormat === 'text' ? readable(line) : line, reportDropped) },
  );
  return logger;
}

function readable(line: string): string {
  const {
    time,
    level,
    msg,
    replica,
    pid: _,
    ...fields
  } = JSON.parse(line) as Record<string, string>;
  const details = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${JSON.stringify(value)}`,
  );
  const padded = String(level).padEnd(5);
  const who = replica ? `replica ${replica}: ` : '';
  const coloured = process.stderr.isTTY && !process.env.NO_COLOR;
  const label = coloured ? `\x1b[${COLOURS[String(level)]}m${padded}\x1b[0m` : padded;
  return `${time?.slice(11, 23)} ${label} ${who}${printable(msg + details.join(''))}\n`;
}
