// Rolls the declarations behind one entry of a package into a single declaration file. It is sorted
// by name and has no comments, private members or paths, so moving code about does not change it.

import ts from '@typescript/typescript6';
import { COMPILER_OPTIONS, exportsOf, hasModifier, isValueExport, targetOf } from './compiler.js';
import type { Entry } from './packages.js';

const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });

/** `@psmr/kvstore/commands` is reported in `kvstore.commands.d.ts`. */
export function typeReportName(specifier: string): string {
  return `${specifier.replace('@psmr/', '').replaceAll('/', '.')}.d.ts`;
}

/** The report of each entry, by its file name. */
export function typeReports(entries: readonly Entry[]): Map<string, string> {
  const roots = entries.map(({ declarationFile }) => declarationFile);
  const program = ts.createProgram(roots, COMPILER_OPTIONS);
  return new Map(
    entries.map(({ specifier, declarationFile }) => {
      const file = program.getSourceFile(declarationFile);
      if (!file) throw new Error(`${declarationFile} is missing; run pnpm build`);
      const text = new Rollup(program.getTypeChecker(), file).text();
      return [
        typeReportName(specifier),
        `// ${specifier}, as "pnpm surface" reports it.\n\n${text}`,
      ];
    }),
  );
}

/** Where a name that belongs to another package comes from. */
interface Origin {
  readonly specifier: string;
  readonly name: string;
}

class Rollup {
  private readonly checker: ts.TypeChecker;
  private readonly entry: ts.SourceFile;
  /** Everything that the exports reach, with its name in the report. */
  private readonly names = new Map<ts.Symbol, string>();
  private readonly origins = new Map<ts.Symbol, Origin>();
  /** The classes whose constructors and static members a user can get at. */
  private readonly constructible = new Set<ts.Symbol>();

  constructor(checker: ts.TypeChecker, entry: ts.SourceFile) {
    this.checker = checker;
    this.entry = entry;
  }

  text(): string {
    const exportedInPlace = new Set<ts.Symbol>();
    const exportLines: string[] = [];
    const exported = exportsOf(this.checker, this.entry).sort((a, b) => compare(a.name, b.name));
    for (const symbol of exported) {
      const target = targetOf(this.checker, symbol);
      const name = this.include(symbol);
      const isValue = isValueExport(this.checker, this.entry, symbol.name);
      if (isValue) this.markConstructible(target);
      const hidesValue = !isValue && (target.flags & ts.SymbolFlags.Value) !== 0;
      if (name === symbol.name && !hidesValue && !this.origins.has(target)) {
        exportedInPlace.add(target);
      } else {
        exportLines.push(`export ${isValue ? '' : 'type '}{ ${renamed(name, symbol.name)} };`);
      }
    }

    const imports = new Map<string, string[]>();
    const blocks: { name: string; text: string }[] = [];
    // Printing a declaration adds the names that it mentions to the map, and the loop gets to them.
    for (const [symbol, name] of this.names) {
      const origin = this.origins.get(symbol);
      if (origin) {
        imports.set(origin.specifier, [
          ...(imports.get(origin.specifier) ?? []),
          renamed(origin.name, name),
        ]);
        continue;
      }
      const prefix = exportedInPlace.has(symbol) ? 'export ' : '';
      const overloads = symbol.declarations!.map((node) => prefix + this.print(node, symbol));
      blocks.push({ name, text: overloads.join('\n') });
    }
    const importLines = [...imports]
      .sort(([a], [b]) => compare(a, b))
      .map(
        ([specifier, names]) => `import { ${names.sort(compare).join(', ')} } from '${specifier}';`,
      );
    const sections = [
      importLines.join('\n'),
      ...blocks.sort((a, b) => compare(a.name, b.name)).map(({ text }) => text),
      // Without an export list, a declaration file exports even what is not marked.
      exportLines.join('\n') || 'export {};',
    ];
    return `${sections.filter(Boolean).join('\n\n')}\n`;
  }

  /** Makes sure that the report declares or imports a symbol, and returns its name there. */
  private include(symbol: ts.Symbol): string {
    const target = targetOf(this.checker, symbol);
    const known = this.names.get(target);
    if (known) return known;
    if (!target.declarations) throw new Error(`${symbol.name} cannot be found; run pnpm build`);
    const origin = this.originOf(symbol);
    if (origin) this.origins.set(target, origin);
    const taken = new Set(this.names.values());
    let name = target.name;
    for (let count = 2; taken.has(name); count++) name = `${target.name}_${count}`;
    this.names.set(target, name);
    return name;
  }

  /** Follows imports and re-exports until one of them leaves the package. */
  private originOf(symbol: ts.Symbol): Origin | undefined {
    if (!(symbol.flags & ts.SymbolFlags.Alias)) return undefined;
    const node = symbol.declarations![0]!;
    if (ts.isImportSpecifier(node) || ts.isExportSpecifier(node)) {
      const statement = ts.isImportSpecifier(node) ? node.parent.parent.parent : node.parent.parent;
      const specifier = (statement.moduleSpecifier as ts.StringLiteral | undefined)?.text;
      const name = (node.propertyName ?? node.name).text;
      if (specifier && !specifier.startsWith('.')) return { specifier, name };
    }
    return this.originOf(this.checker.getImmediateAliasedSymbol(symbol)!);
  }

  private markConstructible(symbol: ts.Symbol): void {
    if (!(symbol.flags & ts.SymbolFlags.Class)) return;
    this.constructible.add(symbol);
    const type = this.checker.getDeclaredTypeOfSymbol(symbol);
    for (const base of type.getBaseTypes() ?? []) this.markConstructible(base.symbol);
  }

  private print(declaration: ts.Declaration, owner: ts.Symbol): string {
    const visit = (node: ts.Node): ts.Node | undefined => {
      if (node.kind === ts.SyntaxKind.ExportKeyword) return undefined;
      if (ts.isClassElement(node) && this.isHidden(node, owner)) return undefined;
      if (ts.isIdentifier(node)) return this.rename(node);
      if (ts.isImportTypeNode(node) && node.qualifier && /^['"]\./.test(node.argument.getText())) {
        const name = ts.visitNode(node.qualifier, visit) as ts.EntityName;
        if (node.isTypeOf) return ts.factory.createTypeQueryNode(name);
        const typeArguments = ts.visitNodes(node.typeArguments, visit, ts.isTypeNode);
        return ts.factory.createTypeReferenceNode(name, typeArguments);
      }
      if (ts.isImportTypeNode(node)) {
        const typeArguments = ts.visitNodes(node.typeArguments, visit, ts.isTypeNode);
        const { argument, attributes, qualifier, isTypeOf } = node;
        return ts.factory.createImportTypeNode(
          argument,
          attributes,
          qualifier,
          typeArguments,
          isTypeOf,
        );
      }
      return ts.visitEachChild(node, visit, undefined);
    };
    const file = declaration.getSourceFile();
    const text = printer.printNode(ts.EmitHint.Unspecified, visit(declaration)!, file);
    return ts.isVariableDeclaration(declaration) ? `declare const ${text};` : text;
  }

  private isHidden(member: ts.ClassElement, owner: ts.Symbol): boolean {
    const constructible = this.constructible.has(owner);
    // A private constructor stays, because a class that shows none has a public one.
    if (ts.isConstructorDeclaration(member)) return !constructible;
    if (hasModifier(member, ts.ModifierFlags.Static) && !constructible) return true;
    if (member.name && ts.isPrivateIdentifier(member.name)) return true;
    return hasModifier(member, ts.ModifierFlags.NonPublicAccessibilityModifier);
  }

  /** Leaves members, parameters and globals as they are. */
  private rename(identifier: ts.Identifier): ts.Identifier {
    const symbol = this.checker.getSymbolAtLocation(identifier);
    const declaration = symbol?.declarations?.[0];
    if (!symbol || !declaration) return identifier;
    const statement = ts.isVariableDeclaration(declaration)
      ? declaration.parent.parent
      : declaration;
    const inModule = ts.isSourceFile(statement.parent) && ts.isExternalModule(statement.parent);
    if (!inModule && !(symbol.flags & ts.SymbolFlags.Alias)) return identifier;
    return ts.factory.createIdentifier(this.include(symbol));
  }
}

function renamed(from: string, to: string): string {
  return from === to ? from : `${from} as ${to}`;
}

function compare(a: string, b: string): number {
  return a.localeCompare(b, 'en');
}
