// The packages are built by TypeScript 7. These checks read declarations with TypeScript 6, which
// has the same type rules and offers its checker and printer as a library in this process.

import ts from '@typescript/typescript6';
import { REPOSITORY } from '../local/builds.js';

export const COMPILER_OPTIONS: ts.CompilerOptions = {
  strict: true,
  noEmit: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.Preserve,
  lib: ['lib.es2023.d.ts', 'lib.es2024.sharedmemory.d.ts'],
  types: ['node'],
  typeRoots: [`${REPOSITORY}node_modules/@types`],
};

/** The symbol that an import or a re-export finally stands for. */
export function targetOf(checker: ts.TypeChecker, symbol: ts.Symbol): ts.Symbol {
  return symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
}

export function exportsOf(checker: ts.TypeChecker, file: ts.SourceFile): ts.Symbol[] {
  return checker.getExportsOfModule(checker.getSymbolAtLocation(file)!);
}

/** Whether an export exists at run time. A class that leaves through `export type` does not. */
export function isValueExport(checker: ts.TypeChecker, file: ts.SourceFile, name: string): boolean {
  const namespace = checker.getTypeOfSymbol(checker.getSymbolAtLocation(file)!);
  let symbol = checker.getPropertyOfType(namespace, name);
  while (symbol && symbol.flags & ts.SymbolFlags.Alias) {
    if (symbol.declarations?.some(ts.isTypeOnlyImportOrExportDeclaration)) return false;
    symbol = checker.getImmediateAliasedSymbol(symbol);
  }
  return symbol !== undefined;
}

export function hasModifier(node: ts.Declaration | undefined, flags: ts.ModifierFlags): boolean {
  return node !== undefined && (ts.getCombinedModifierFlags(node) & flags) !== 0;
}
