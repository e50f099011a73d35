import type { CommandReport, ProgramReport } from './command-report.js';

/** What would make the current program refuse a command line that the released one took. */
export function commandBreaks(released: ProgramReport, current: ProgramReport): string[] {
  return Object.entries(released).flatMap(([path, before]) => {
    const after = current[path];
    if (!after) return [`${path}: was removed`];
    return [...argumentBreaks(before, after), ...flagBreaks(before, after)].map(
      (line) => `${path} ${line}`,
    );
  });
}

function argumentBreaks(
  { arguments: before = [] }: CommandReport,
  { arguments: after = [] }: CommandReport,
): string[] {
  const changed = before.flatMap((value, index) => {
    const causes = after[index] === undefined ? ['was removed'] : valueBreaks(value, after[index]);
    return causes.map((cause) => `${value}: ${cause}`);
  });
  const required = after.slice(before.length).filter((value) => parseValue(value).required);
  return [...changed, ...required.map((value) => `${value}: is new and required`)];
}

function flagBreaks(before: CommandReport, after: CommandReport): string[] {
  const changed = Object.entries(before.flags ?? {}).flatMap(([flag, value]) => {
    const newValue = after.flags?.[flag];
    const causes = newValue === undefined ? ['was removed'] : valueBreaks(value, newValue);
    return causes.map((cause) => `${flag}: ${cause}`);
  });
  const required = (after.requiredFlags ?? []).filter(
    (flag) => !before.requiredFlags?.includes(flag),
  );
  return [...changed, ...required.map((flag) => `${flag}: became required`)];
}

function valueBreaks(oldValue: string, newValue: string): string[] {
  // Even an optional value breaks a switch, since it swallows the argument that follows.
  if (oldValue === '') return newValue === '' ? [] : ['now takes a value'];
  if (newValue === '') return ['no longer takes a value'];
  const [before, after] = [parseValue(oldValue), parseValue(newValue)];
  const breaks: string[] = [];
  if (after.required && !before.required) breaks.push('became required');
  if (before.repeats && !after.repeats) breaks.push('no longer repeats');
  // A single choice looks like a placeholder, and is known only by having been a choice before.
  if (before.choices && (after.choices || before.choices.includes(after.content))) {
    const lost = before.choices.filter((choice) => !after.content.split('|').includes(choice));
    breaks.push(...lost.map((choice) => `no longer takes ${choice}`));
  } else if (
    after.choices ||
    (after.range && !(before.range && covers(after.range, before.range)))
  ) {
    breaks.push(`narrowed from ${oldValue} to ${newValue}`);
  }
  return breaks;
}

interface Range {
  readonly min: number;
  readonly max: number;
}

function covers(outer: Range, inner: Range): boolean {
  return outer.min <= inner.min && outer.max >= inner.max;
}

interface Value {
  readonly content: string;
  readonly required: boolean;
  readonly repeats: boolean;
  readonly choices?: string[];
  readonly range?: Range;
}

function parseValue(value: string): Value {
  const content = value.slice(1, -1).replace(/\.\.\.$/, '');
  const range = /^(\d+)\.\.(\d*)$/.exec(content);
  return {
    content,
    required: value.startsWith('<'),
    repeats: content.length < value.length - 2,
    choices: content.includes('|') ? content.split('|') : undefined,
    range: range ? { min: Number(range[1]), max: Number(range[2] || Infinity) } : undefined,
  };
}
