import { basename, dirname, join } from 'node:path';
import ts from '@typescript/typescript6';
import { REPOSITORY } from '../local/builds.js';
import { COMPILER_OPTIONS, exportsOf, isValueExport, targetOf } from './compiler.js';
import { TypeComparison } from './type-comparison.js';
import { typeReportName } from './type-report.js';

// The reports are compiled from memory, as if they lay where `commander` and `zod` can be imported.
const RELEASED = join(REPOSITORY, 'apps/lab/released');
const CURRENT = join(REPOSITORY, 'apps/lab/current');

/** What a program that compiled against the released reports could trip over in the current ones. */
export function typeBreaks(
  released: ReadonlyMap<string, string>,
  current: ReadonlyMap<string, string>,
): string[] {
  const program = compile(released, current);
  const checker = program.getTypeChecker();
  const comparison = new TypeComparison(checker, (file) =>
    [RELEASED, CURRENT].includes(dirname(file.fileName)),
  );
  const breaks: string[] = [];
  const types: { before: ts.Type; after: ts.Type; place: string }[] = [];

  for (const report of released.keys()) {
    const oldFile = program.getSourceFile(join(RELEASED, report))!;
    const newFile = program.getSourceFile(join(CURRENT, report));
    if (!newFile) {
      breaks.push(`${report}: was removed`);
      continue;
    }
    const newExports = exportsOf(checker, newFile);
    for (const oldExport of exportsOf(checker, oldFile)) {
      const place = `${basename(report, '.d.ts')} ${oldExport.name}`;
      const newExport = newExports.find(({ name }) => name === oldExport.name);
      if (!newExport) {
        breaks.push(`${place}: was removed`);
        continue;
      }
      const [before, after] = [targetOf(checker, oldExport), targetOf(checker, newExport)];
      if (isValueExport(checker, oldFile, oldExport.name)) {
        if (isValueExport(checker, newFile, oldExport.name)) {
          const [oldType, newType] = [
            checker.getTypeOfSymbol(before),
            checker.getTypeOfSymbol(after),
          ];
          breaks.push(...comparison.compare(oldType, newType, 'output', place));
        } else breaks.push(`${place}: is now only a type`);
      }
      if (before.flags & ts.SymbolFlags.Type) {
        if (after.flags & ts.SymbolFlags.Type) {
          breaks.push(...comparison.compareTypeParameters(before, after, place));
          types.push({
            before: checker.getDeclaredTypeOfSymbol(before),
            after: checker.getDeclaredTypeOfSymbol(after),
            place,
          });
        } else breaks.push(`${place}: is no longer a type`);
      }
    }
  }

  // If no function or class shows which way a type travels, users may both make it and read it.
  for (const { before, after, place } of types.filter(
    (pair) => !comparison.hasMet(pair.before, pair.after),
  )) {
    breaks.push(...comparison.compare(before, after, 'input', place));
    breaks.push(...comparison.compare(before, after, 'output', place));
  }
  return [...new Set(breaks)].sort();
}

function compile(
  released: ReadonlyMap<string, string>,
  current: ReadonlyMap<string, string>,
): ts.Program {
  const texts = new Map<string, string>();
  for (const [name, text] of released) texts.set(join(RELEASED, name), text);
  for (const [name, text] of current) texts.set(join(CURRENT, name), text);

  const host = ts.createCompilerHost(COMPILER_OPTIONS);
  host.readFile = (path) => texts.get(path) ?? ts.sys.readFile(path);
  host.resolveModuleNameLiterals = (literals, importer) =>
    literals.map(({ text }) => {
      if (!text.startsWith('@psmr/'))
        return ts.resolveModuleName(text, importer, COMPILER_OPTIONS, host);
      const resolvedFileName = join(dirname(importer), typeReportName(text));
      return { resolvedModule: { resolvedFileName, extension: ts.Extension.Dts } };
    });
  const program = ts.createProgram([...texts.keys()], COMPILER_OPTIONS, host);

  // A name that does not resolve would be taken as `any`, and would pass every comparison.
  const errors = [...texts.keys()].flatMap((path) => {
    const file = program.getSourceFile(path);
    return [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  });
  if (errors.length > 0) {
    throw new Error(`a report does not compile: ${ts.formatDiagnostics(errors, host)}`);
  }
  return program;
}
