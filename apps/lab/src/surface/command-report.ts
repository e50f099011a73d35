import type { Argument, Command, Option } from 'commander';

/**
 * A value is written as in a usage line: `<file>` is required, `[file]` is optional and `<file...>`
 * repeats. `<on|off>` lists the choices, and `<1..256>` or `<1..>` gives a range of whole numbers.
 */
export interface CommandReport {
  readonly arguments?: string[];
  /** The value that each flag takes. A switch has the empty string. */
  readonly flags?: Record<string, string>;
  readonly requiredFlags?: string[];
}

/** Each command by the words that run it, such as `psmr-client member add`. */
export type ProgramReport = Record<string, CommandReport>;

export function programReport(command: Command, path = command.name()): ProgramReport {
  const flags = command.options.flatMap((option) =>
    [option.long, option.short].filter(Boolean).map((flag) => [flag!, flagValue(option)] as const),
  );
  const required = command.options.filter(
    (option) => option.mandatory && option.defaultValue === undefined,
  );
  const report: ProgramReport = {
    [path]: {
      arguments: unlessEmpty(
        command.registeredArguments.map((argument) => usageOf(argument, argument.name())),
      ),
      flags: flags.length > 0 ? Object.fromEntries(flags) : undefined,
      requiredFlags: unlessEmpty(required.map((option) => option.long ?? option.short!)),
    },
  };
  for (const child of command.commands) {
    for (const name of [child.name(), ...child.aliases()]) {
      Object.assign(report, programReport(child, `${path} ${name}`));
    }
  }
  return report;
}

function flagValue(option: Option): string {
  const placeholder = /[<[](.*?)(?:(?<!,)\.\.\.)?[>\]]$/.exec(option.flags)?.[1];
  return placeholder ? usageOf(option, placeholder.replace(/,\.\.\.$/, ',…')) : '';
}

function usageOf(taker: Option | Argument, placeholder: string): string {
  const content = taker.argChoices?.join('|') ?? rangeOf(taker) ?? placeholder;
  const repeated = taker.variadic ? `${content}...` : content;
  return taker.required ? `<${repeated}>` : `[${repeated}]`;
}

/** A parser made by `integer` tells its range only when it refuses a value. */
function rangeOf(taker: Option | Argument): string | undefined {
  try {
    taker.parseArg?.('', undefined);
  } catch (error) {
    const range = /whole number (?:from|of) (\d+) (?:to (\d+)|or more)/.exec(
      (error as Error).message,
    );
    if (range) return `${range[1]}..${range[2] ?? ''}`;
  }
  return undefined;
}

function unlessEmpty(list: string[]): string[] | undefined {
  return list.length > 0 ? list : undefined;
}
