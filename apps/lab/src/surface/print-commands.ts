// Prints the report of the program whose script is the first argument. A program parses its command
// line as soon as it loads, so this runs in a process of its own, and takes the place of the parsing.

import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import type * as Commander from 'commander';
import { programReport } from './command-report.js';

const script = process.argv[2]!;
const { Command } = createRequire(script)('commander') as typeof Commander;
Command.prototype.parseAsync = async function (this: Commander.Command) {
  console.log(JSON.stringify(programReport(this), undefined, 2));
  return this;
};
await import(pathToFileURL(script).href);
