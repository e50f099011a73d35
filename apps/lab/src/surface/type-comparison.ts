// Compares a released type with its current form, member by member. Asking the checker whether one
// is assignable to the other is not enough: it lets a method's parameter narrow and an optional
// member vanish, and it stops at the first difference. So it is asked only about the leaves.

import { basename } from 'node:path';
import ts from '@typescript/typescript6';
import { hasModifier } from './compiler.js';

/**
 * Users make an input, so it may only widen. They receive an output, so it may only narrow. The
 * direction turns round at each parameter: what psmr passes to a user's callback is an output.
 */
type Direction = 'input' | 'output';

export class TypeComparison {
  private readonly checker: ts.TypeChecker;
  private readonly isReport: (file: ts.SourceFile) => boolean;
  private readonly ids = new Map<object, number>();
  private readonly results = new Map<string, string[]>();
  private readonly met = new Set<string>();

  constructor(checker: ts.TypeChecker, isReport: (file: ts.SourceFile) => boolean) {
    this.checker = checker;
    this.isReport = isReport;
  }

  /** Returns a line for each break. A line names the nearest named type, or else `place`. */
  compare(before: ts.Type, after: ts.Type, direction: Direction, place: string): string[] {
    this.met.add(this.pairOfDeclarations(before, after));
    if (before === after) return [];
    const name = this.nameOf(before);
    const key = `${this.idOf(before)} ${this.idOf(after)} ${direction} ${name ?? place}`;
    if (!this.results.has(key)) {
      // A type that contains itself finds this, and so ends the recursion.
      this.results.set(key, []);
      this.results.set(key, this.compareAnew(before, after, direction, name ?? place));
    }
    return this.results.get(key)!;
  }

  /** Whether `compare` has come across this pair, with any type arguments. */
  hasMet(before: ts.Type, after: ts.Type): boolean {
    return this.met.has(this.pairOfDeclarations(before, after));
  }

  /** Compares the `<…>` of a class, an interface or a type alias. */
  compareTypeParameters(before: ts.Symbol, after: ts.Symbol, place: string): string[] {
    const of = ({ declarations }: ts.Symbol) =>
      ts.getEffectiveTypeParameterDeclarations(declarations!.at(-1) as ts.InterfaceDeclaration);
    return this.typeParameters(of(before), of(after), place);
  }

  private compareAnew(
    before: ts.Type,
    after: ts.Type,
    direction: Direction,
    place: string,
  ): string[] {
    const { checker } = this;
    const [source, target] = direction === 'input' ? [before, after] : [after, before];
    if (target.flags & (ts.TypeFlags.Any | ts.TypeFlags.Unknown | ts.TypeFlags.Void)) return [];
    if (before.isUnion() || after.isUnion()) return this.unions(before, after, direction, place);

    if (checker.isTupleType(before) && checker.isTupleType(after)) {
      return this.tuples(
        before as ts.TupleTypeReference,
        after as ts.TupleTypeReference,
        direction,
        place,
      );
    }
    if (this.areSameContainer(source, target)) {
      const newArguments = checker.getTypeArguments(after as ts.TypeReference);
      return checker
        .getTypeArguments(before as ts.TypeReference)
        .flatMap((type, index) => this.compare(type, newArguments[index]!, direction, place));
    }
    if (this.isOwnObject(before) && this.isOwnObject(after)) {
      // Users get instances from psmr's own constructors, even those that they then pass back.
      if (isInstance(before)) return this.objects(before, after, 'output', place);
      if (isInstance(after) && direction === 'input')
        return [`${place}: must now be an instance of a class`];
      return this.objects(before, after, direction, place);
    }
    if (before.isTypeParameter() && after.isTypeParameter()) {
      if (positionOf(before) === positionOf(after)) return [];
    } else if (this.isUnresolved(before)) {
      // The checker cannot relate two copies of a type like `T[K]` until it knows `T`.
      const [oldText, newText] = [before, after].map((type) =>
        this.show(type, ts.TypeFormatFlags.InTypeAlias),
      );
      return oldText === newText ? [] : [`${place}: changed from ${oldText} to ${newText}`];
    }
    if (checker.isTypeAssignableTo(source, target)) return [];
    return [`${place}: changed from ${this.show(before)} to ${this.show(after)}`];
  }

  /** Each case that can be sent needs a case that receives it. */
  private unions(before: ts.Type, after: ts.Type, direction: Direction, place: string): string[] {
    const isInput = direction === 'input';
    const [sources, targets] = isInput
      ? [casesOf(before), casesOf(after)]
      : [casesOf(after), casesOf(before)];
    return sources.flatMap((source) => {
      const tag = this.tagOf(source);
      const casePlace = tag ? `${place}{${tag}}` : place;
      const attempts = targets
        .filter((target) => this.mayMatch(source, target))
        .map((target) =>
          isInput
            ? this.compare(source, target, direction, casePlace)
            : this.compare(target, source, direction, casePlace),
        );
      const closest = attempts.sort((a, b) => a.length - b.length)[0];
      const shown = tag ? `{${tag}}` : this.show(source);
      return closest ?? [`${place}: ${isInput ? 'no longer takes' : 'may now be'} ${shown}`];
    });
  }

  private mayMatch(source: ts.Type, target: ts.Type): boolean {
    const both = (test: (type: ts.Type) => boolean) => test(source) && test(target);
    if (both((type) => this.isOwnObject(type)) || both((type) => this.checker.isTupleType(type))) {
      const [sourceTag, targetTag] = [this.tagOf(source), this.tagOf(target)];
      return !sourceTag || !targetTag || sourceTag === targetTag;
    }
    if (both((type) => this.isUnresolved(type))) return true;
    return this.areSameContainer(source, target) || this.checker.isTypeAssignableTo(source, target);
  }

  /** An element that is added at the end is like a new member. */
  private tuples(
    before: ts.TupleTypeReference,
    after: ts.TupleTypeReference,
    direction: Direction,
    place: string,
  ): string[] {
    const [oldFlags, newFlags] = [before.target.elementFlags, after.target.elementFlags];
    const newElements = this.checker.getTypeArguments(after);
    const breaks = oldFlags.flatMap((flags, index) => {
      const at = `${place}[${index}]`;
      if (index >= newFlags.length) return [`${at}: was removed`];
      if ((flags ^ newFlags[index]!) & ts.ElementFlags.Variable)
        return [`${at}: changed in number`];
      return this.compare(
        this.checker.getTypeArguments(before)[index]!,
        newElements[index]!,
        direction,
        at,
      );
    });
    if (direction === 'input' && after.target.minLength > oldFlags.length) {
      breaks.push(`${place}[${oldFlags.length}]: is new and required`);
    }
    const [source, target] = direction === 'input' ? [before, after] : [after, before];
    if (source.target.readonly && !target.target.readonly) {
      breaks.push(`${place}: changed from ${this.show(before)} to ${this.show(after)}`);
    }
    return breaks;
  }

  private objects(before: ts.Type, after: ts.Type, direction: Direction, place: string): string[] {
    const breaks = [
      ...this.members(before, after, direction, place),
      ...this.overloads(before.getCallSignatures(), after.getCallSignatures(), direction, place),
      ...this.overloads(
        publicConstructors(before),
        publicConstructors(after),
        direction,
        `${place}.constructor`,
      ),
    ];
    const newIndexes = this.checker.getIndexInfosOfType(after);
    for (const { keyType, type } of this.checker.getIndexInfosOfType(before)) {
      const indexPlace = `${place}[${this.show(keyType)}]`;
      const counterpart = newIndexes.find((index) => index.keyType === keyType);
      if (counterpart) breaks.push(...this.compare(type, counterpart.type, direction, indexPlace));
      else breaks.push(`${indexPlace}: was removed`);
    }
    return breaks;
  }

  private members(before: ts.Type, after: ts.Type, direction: Direction, place: string): string[] {
    const { checker } = this;
    const breaks: string[] = [];
    const added = new Map(after.getProperties().map((member) => [member.escapedName, member]));
    for (const oldMember of before.getProperties()) {
      const newMember = added.get(oldMember.escapedName);
      added.delete(oldMember.escapedName);
      // An inherited member is reported once, under the type that declares it.
      const at = `${this.ownerOf(oldMember) ?? place}.${checker.symbolToString(oldMember)}`;
      if (oldMember.flags & ts.SymbolFlags.Prototype) continue;
      if (!newMember) {
        breaks.push(`${at}: was removed`);
      } else if (direction === 'input' && isOptional(oldMember) && !isOptional(newMember)) {
        breaks.push(`${at}: became required`);
      } else if (direction === 'output' && !isOptional(oldMember) && isOptional(newMember)) {
        breaks.push(`${at}: may now be missing`);
      } else {
        const [oldType, newType] = [
          checker.getTypeOfSymbol(oldMember),
          checker.getTypeOfSymbol(newMember),
        ];
        breaks.push(...this.compare(oldType, newType, direction, at));
        if (direction === 'output' && !isReadonly(oldMember) && isReadonly(newMember)) {
          breaks.push(`${at}: became read-only`);
        }
      }
    }
    for (const member of added.values()) {
      const isAbstract = hasModifier(member.valueDeclaration, ts.ModifierFlags.Abstract);
      if ((direction === 'input' || isAbstract) && !isOptional(member)) {
        breaks.push(
          `${this.ownerOf(member) ?? place}.${checker.symbolToString(member)}: is new and required`,
        );
      }
    }
    return breaks;
  }

  private overloads(
    before: readonly ts.Signature[],
    after: readonly ts.Signature[],
    direction: Direction,
    place: string,
  ): string[] {
    return before.flatMap((oldSignature) => {
      const attempts = after.map((signature) =>
        this.signatures(oldSignature, signature, direction, place),
      );
      return (
        attempts.sort((a, b) => a.length - b.length)[0] ?? [`${place}: can no longer be called`]
      );
    });
  }

  private signatures(
    before: ts.Signature,
    after: ts.Signature,
    direction: Direction,
    place: string,
  ): string[] {
    const usersCall = direction === 'output';
    const breaks = this.compare(
      before.getReturnType(),
      after.getReturnType(),
      direction,
      `${place}()`,
    ).slice();
    const [oldParameters, newParameters] = [parametersOf(before), parametersOf(after)];
    for (let index = 0; index < Math.max(oldParameters.length, newParameters.length); index++) {
      const [oldOne, newOne] = [
        parameterAt(oldParameters, index),
        parameterAt(newParameters, index),
      ];
      const at = `${place}(${(oldOne ?? newOne)!.name.getText()})`;
      if (!oldOne) {
        // A function that a user wrote ignores an argument that it does not know.
        if (usersCall && isRequired(newOne!)) breaks.push(`${at}: is new and required`);
      } else if (!newOne || (oldOne.dotDotDotToken && !newOne.dotDotDotToken)) {
        breaks.push(`${at}: was removed`);
      } else if (usersCall && !isRequired(oldOne) && isRequired(newOne)) {
        breaks.push(`${at}: became required`);
      } else {
        const [oldType, newType] = [
          before.getTypeParameterAtPosition(index),
          after.getTypeParameterAtPosition(index),
        ];
        breaks.push(...this.compare(oldType, newType, usersCall ? 'input' : 'output', at));
      }
    }
    if (!usersCall) return breaks;
    const generics = ({ declaration }: ts.Signature) =>
      (declaration as ts.SignatureDeclaration | undefined)?.typeParameters ?? [];
    return [...breaks, ...this.typeParameters(generics(before), generics(after), place)];
  }

  private typeParameters(
    before: readonly ts.TypeParameterDeclaration[],
    after: readonly ts.TypeParameterDeclaration[],
    place: string,
  ): string[] {
    const boundOf = ({ constraint }: ts.TypeParameterDeclaration) =>
      constraint ? this.checker.getTypeFromTypeNode(constraint) : this.checker.getUnknownType();
    const at = ({ name }: ts.TypeParameterDeclaration) => `${place}<${name.text}>`;
    const breaks = before.slice(after.length).map((oldOne) => `${at(oldOne)}: was removed`);
    for (const [index, newOne] of after.entries()) {
      const oldOne = before[index];
      if (!newOne.default && (!oldOne || oldOne.default))
        breaks.push(`${at(newOne)}: became required`);
      if (oldOne)
        breaks.push(...this.compare(boundOf(oldOne), boundOf(newOne), 'input', at(oldOne)));
    }
    return breaks;
  }

  /** Whether both are, say, promises or arrays, which can differ only in what they hold. */
  private areSameContainer(source: ts.Type, target: ts.Type): boolean {
    const [from, to] = [source as ts.TypeReference, target as ts.TypeReference];
    if (!from.target || !to.target || !(from.flags & to.flags & ts.TypeFlags.Object)) return false;
    if (!(from.objectFlags & to.objectFlags & ts.ObjectFlags.Reference)) return false;
    if (this.isOwnObject(from) || this.isOwnObject(to)) return false;
    return from.target === to.target || `Readonly${from.symbol?.name}` === to.symbol?.name;
  }

  /** Whether the reports, and not Node or a library, say which members a type has. */
  private isOwnObject(type: ts.Type): boolean {
    if (type.isIntersection()) return type.types.some((part) => this.isOwnObject(part));
    if (!(type.flags & ts.TypeFlags.Object)) return false;
    if (isMapped(type)) return !this.isUnresolved(type);
    return this.reportOf(type.symbol?.declarations?.[0]) !== undefined;
  }

  /** Whether a type has no shape until its type parameters are given. */
  private isUnresolved(type: ts.Type): boolean {
    if (type.flags & ts.TypeFlags.Instantiable) return true;
    return (
      isMapped(type) &&
      type.getProperties().length + this.checker.getIndexInfosOfType(type).length === 0
    );
  }

  /** The member that tells one case of a union from the others, such as `type: "hello"`. */
  private tagOf(type: ts.Type): string | undefined {
    if (!this.isOwnObject(type) && !this.checker.isTupleType(type)) return undefined;
    for (const member of type.getProperties()) {
      if (member.name === 'length') continue;
      const value = this.checker.getTypeOfSymbol(member);
      if (value.flags & ts.TypeFlags.Literal) return `${member.name}: ${this.show(value)}`;
    }
    return undefined;
  }

  private nameOf(type: ts.Type): string | undefined {
    return this.qualifiedName((type.aliasSymbol ?? type.symbol)?.declarations?.[0]);
  }

  private ownerOf(member: ts.Symbol): string | undefined {
    return this.qualifiedName(member.declarations?.[0]?.parent);
  }

  private qualifiedName(node: ts.Node | undefined): string | undefined {
    const report = this.reportOf(node);
    if (!node || !report) return undefined;
    const isNamed =
      ts.isInterfaceDeclaration(node) ||
      ts.isClassDeclaration(node) ||
      ts.isTypeAliasDeclaration(node);
    return isNamed ? `${report} ${node.name!.text}` : undefined;
  }

  private reportOf(node: ts.Node | undefined): string | undefined {
    const file = node?.getSourceFile();
    return file && this.isReport(file) ? basename(file.fileName, '.d.ts') : undefined;
  }

  private pairOfDeclarations(before: ts.Type, after: ts.Type): string {
    return [before, after].map((type) => this.idOf(type.aliasSymbol ?? type.symbol ?? type)).join();
  }

  private idOf(thing: object): number {
    if (!this.ids.has(thing)) this.ids.set(thing, this.ids.size);
    return this.ids.get(thing)!;
  }

  private show(type: ts.Type, flags = ts.TypeFormatFlags.None): string {
    return this.checker.typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation | flags);
  }
}

function casesOf(type: ts.Type): readonly ts.Type[] {
  if (type.flags & ts.TypeFlags.Never) return [];
  return type.isUnion() ? type.types : [type];
}

function isMapped(type: ts.Type): boolean {
  const isObject = (type.flags & ts.TypeFlags.Object) !== 0;
  return isObject && ((type as ts.ObjectType).objectFlags & ts.ObjectFlags.Mapped) !== 0;
}

function isInstance(type: ts.Type): boolean {
  return ((type as ts.TypeReference).target ?? type).isClass();
}

function isOptional(member: ts.Symbol): boolean {
  return (member.flags & ts.SymbolFlags.Optional) !== 0;
}

function isReadonly(member: ts.Symbol): boolean {
  const onlyGetter = (member.flags & ts.SymbolFlags.Accessor) === ts.SymbolFlags.GetAccessor;
  return onlyGetter || hasModifier(member.valueDeclaration, ts.ModifierFlags.Readonly);
}

function publicConstructors(type: ts.Type): ts.Signature[] {
  const hidden = ts.ModifierFlags.NonPublicAccessibilityModifier;
  return type
    .getConstructSignatures()
    .filter(({ declaration }) => !hasModifier(declaration, hidden));
}

function parametersOf(signature: ts.Signature): ts.ParameterDeclaration[] {
  return signature.parameters.map((symbol) => symbol.valueDeclaration as ts.ParameterDeclaration);
}

function parameterAt(
  parameters: ts.ParameterDeclaration[],
  index: number,
): ts.ParameterDeclaration | undefined {
  const last = parameters.at(-1);
  return parameters[index] ?? (last?.dotDotDotToken ? last : undefined);
}

function isRequired(parameter: ts.ParameterDeclaration): boolean {
  return !parameter.questionToken && !parameter.dotDotDotToken;
}

/** Type parameters are matched by position, since renaming one breaks nobody. */
function positionOf(parameter: ts.TypeParameter): number | undefined {
  const declaration = parameter.symbol.declarations![0] as ts.TypeParameterDeclaration;
  return (declaration.parent as ts.SignatureDeclaration).typeParameters?.indexOf(declaration);
}
