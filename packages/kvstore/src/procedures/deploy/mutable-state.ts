// Finds top-level variables that a call can change. Each thread has its own copy of them, so they make
// replicas differ unless they only cache. It goes by the look of the code, and follows no alias.

import type { AnyNode, Program } from 'acorn';
import { analyze, type Variable } from 'eslint-scope';
import { childrenOf, isFunction, withoutParentheses } from '../fuel/syntax.js';
import type { Origins } from './origins.js';

const WARNINGS_MAX = 20;
const CHANGING_METHODS =
  /^(?:add|clear|copyWithin|delete|fill|next|pop|push|reverse|set|shift|sort|splice|unshift)$/;
const CHANGING_FUNCTIONS = /^(?:assign|defineProperty|deleteProperty|set)$/;
/** These call their callback before they return. */
const ITERATING_METHODS =
  /^(?:every|filter|find|flatMap|forEach|from|map|reduce|replace|some|sort)$/;

export function mutableStateIn(program: Program, origins: Origins): string[] {
  const uses = new Uses(program);
  const warnings: string[] = [];
  for (const variable of uses.loadTimeVariables()) {
    const declared = variable.identifiers[0] as AnyNode | undefined;
    const origin = declared && origins.at(declared.start);
    // A library's caches are not the user's to mend.
    if (!declared || (origins.list.length > 0 && !origin?.place)) continue;
    const change = uses.firstChangeOf(variable);
    if (!change) continue;
    const place = origins.at(change.start)?.place;
    const name = (origin?.at === declared.start && origin.name) || variable.name;
    warnings.push(
      `${place ? `${place}: ` : ''}a call can change the top-level variable ${name.slice(0, 80)}; ` +
        'replicas will disagree unless it is a cache that changes no result',
    );
  }
  return warnings.slice(0, WARNINGS_MAX);
}

class Uses {
  private readonly parents = new Map<AnyNode, AnyNode>();
  private readonly scopes: ReturnType<typeof analyze>;
  /** For each function that has been asked about, whether it runs only while the module loads. */
  private readonly loadTime = new Map<AnyNode, boolean>();

  constructor(program: Program) {
    this.scopes = analyze(program as never, { ecmaVersion: 2022, sourceType: 'module' });
    const nodes: AnyNode[] = [program];
    for (const node of nodes) {
      for (const child of childrenOf(node)) {
        this.parents.set(child, node);
        nodes.push(child);
      }
    }
  }

  loadTimeVariables(): Variable[] {
    const early = this.scopes.scopes.filter(({ block }) => this.runsAtLoad(block as AnyNode));
    return early.flatMap(({ variables }) => variables);
  }

  firstChangeOf(variable: Variable): AnyNode | undefined {
    const declarator = variable.defs[0]?.node as AnyNode | undefined;
    const value = declarator?.type === 'VariableDeclarator' ? declarator.init : undefined;
    const resumes = value?.type === 'Literal' && /[gy]/.test(value.regex?.flags ?? '');
    const change = variable.references.find((reference) => {
      const use = reference.identifier as AnyNode;
      return !this.runsAtLoad(use) && (reference.isWrite() || this.changesContent(use, resumes));
    });
    return change?.identifier as AnyNode | undefined;
  }

  private changesContent(use: AnyNode, resumes: boolean): boolean {
    let path = use;
    let parent = this.parents.get(use)!;
    while (isPathThrough(parent, path)) [path, parent] = [parent, this.parents.get(parent)!];
    if (parent.type === 'AssignmentExpression') return parent.left === path;
    if (parent.type === 'UnaryExpression') return parent.operator === 'delete';
    if (parent.type !== 'CallExpression') return parent.type === 'UpdateExpression';
    const method = parent.callee === use ? '' : nameOf(parent.callee);
    if (parent.callee === path)
      return CHANGING_METHODS.test(method) || (resumes && /^(?:exec|test)$/.test(method));
    const owner = parent.callee.type === 'MemberExpression' ? nameOf(parent.callee.object) : '';
    return (
      parent.arguments[0] === path &&
      /^(?:Object|Reflect)$/.test(owner) &&
      CHANGING_FUNCTIONS.test(method)
    );
  }

  private runsAtLoad(inside: AnyNode): boolean {
    let node: AnyNode | undefined = inside;
    while (node && !isFunction(node) && node.type !== 'PropertyDefinition')
      node = this.parents.get(node);
    if (!node) return true;
    if (!this.loadTime.has(node)) {
      // A function's calls of itself change nothing.
      this.loadTime.set(node, true);
      this.loadTime.set(
        node,
        this.usesOf(node).every((use) => this.isCalledAtLoad(use)),
      );
    }
    return this.loadTime.get(node)!;
  }

  /** The places that name the function, or else the function itself. */
  private usesOf(node: AnyNode): AnyNode[] {
    const declaration = node.type === 'FunctionDeclaration' ? node : this.parents.get(node)!;
    if (declaration !== node && declaration.type !== 'VariableDeclarator') return [node];
    const [variable] = this.scopes.getDeclaredVariables(declaration as never);
    const reads = variable?.references.filter((reference) => reference.isRead()) ?? [];
    return reads.map(({ identifier }) => identifier as AnyNode);
  }

  private isCalledAtLoad(use: AnyNode): boolean {
    let call = this.parents.get(use)!;
    while (call.type === 'ParenthesizedExpression') call = this.parents.get(call)!;
    if (call.type !== 'CallExpression') return false;
    const isCalled =
      withoutParentheses(call.callee) === use || ITERATING_METHODS.test(nameOf(call.callee));
    return isCalled && this.runsAtLoad(call);
  }
}

function isPathThrough(parent: AnyNode, child: AnyNode): boolean {
  if (parent.type === 'MemberExpression') return parent.object === child;
  return parent.type === 'ParenthesizedExpression' || parent.type === 'ChainExpression';
}

function nameOf(node: AnyNode): string {
  if (node.type === 'MemberExpression' && !node.computed) return nameOf(node.property);
  return node.type === 'Identifier' ? node.name : '';
}
