// Makes a module burn fuel, by putting text into it and taking none out. Where `$` is the `Meter`:
//
//   while (a) b;       while (a) { $.burn(2); b; }
//   function f() { a } function f() { const $d = $.enter(2, 1); try { a } finally { $.depth = $d } }
//   a + b              $.made(a + b)
//   a[k] = b           $.into(a)[$.slot(k)] = b
//
// The price of a node goes to the loop turn or the function around it. A statement or a branch that is
// dear pays for itself instead, so that it costs nothing where it is not reached.

import type * as Ast from 'acorn';
import { childrenOf, type FunctionNode, isFunction, withoutParentheses } from './syntax.js';
import { isNeverString, methodOf, priceOf } from './syntax-prices.js';

type Node = Ast.AnyNode;
type Loop = Extract<Node, { type: `${'For' | 'ForIn' | 'ForOf' | 'While' | 'DoWhile'}Statement` }>;

export interface Insertion {
  readonly at: number;
  text: string;
}

const TURN_MIN = 2;
const DEAR = 16;
const GENERATOR = 1000;
/** A function with this many variables counts as one more frame. */
const VARIABLES_PER_FRAME = 8;
const COMPARISON = /^(?:[=!]==?|[<>]=?|in)$/;
/** These hash or parse their first argument, and are too quick to be wrapped. */
const READING_CALLS = ['Number', 'isFinite', 'isNaN', '.delete', '.get', '.has'];
const INDEXING_METHODS = ['at', 'charAt', 'charCodeAt', 'codePointAt'];

/** The insertions, in order, that turn the module into a function of `module`, `exports` and a meter. */
export function meterInsertions(source: string, program: Ast.Program): Insertion[] {
  return new Rewriter(source).rewrite(program);
}

class Rewriter {
  private readonly source: string;
  private readonly insertions: Insertion[] = [];
  private readonly meter: string;
  private readonly hasBigInts: boolean;
  /** Of what has been visited and not yet charged. */
  private price = 0;
  /** Of the function at hand. */
  private variables = 0;
  private varNames = new Set<string>();

  constructor(source: string) {
    this.source = source;
    this.hasBigInts = /Big(?:Int|Uint)|\b\d\w*n\b/.test(source);
    let suffix = 0;
    while (source.includes(`$f${suffix}`)) suffix++;
    this.meter = `$f${suffix}`;
  }

  rewrite(program: Ast.Program): Insertion[] {
    this.insert(0, `(function(module,exports,${this.meter}){'use strict';`);
    this.statements(program.body);
    this.insert(this.source.length, '\n})');
    return this.insertions;
  }

  private visit(node: Node): void {
    this.price += priceOf(node);
    if (isFunction(node)) {
      this.function(node);
      return;
    }
    switch (node.type) {
      case 'BlockStatement':
        this.statements(node.body);
        break;
      case 'StaticBlock':
        this.statements(node.body);
        break;
      case 'SwitchStatement':
        this.through('read', node.discriminant);
        this.visitAll(node.cases);
        break;
      case 'SwitchCase':
        if (node.test) this.visit(node.test);
        this.statements(node.consequent);
        break;
      case 'IfStatement':
        this.visit(node.test);
        this.branch(node.consequent, '{', ';', '}');
        this.branch(node.alternate, '{', ';', '}');
        break;
      case 'ConditionalExpression':
        this.visit(node.test);
        this.branch(node.consequent, '(', ',', ')');
        this.branch(node.alternate, '(', ',', ')');
        break;
      case 'LogicalExpression':
        this.visit(node.left);
        this.branch(node.right, '(', ',', ')');
        break;
      case 'ForStatement':
      case 'ForInStatement':
      case 'ForOfStatement':
      case 'WhileStatement':
      case 'DoWhileStatement':
        this.loop(node);
        break;
      case 'TryStatement':
        this.try(node);
        break;
      case 'VariableDeclaration':
        this.declaration(node);
        break;
      case 'AssignmentExpression':
        this.assignment(node);
        break;
      case 'UpdateExpression':
        this.target(node.argument);
        break;
      case 'BinaryExpression':
        this.binary(node);
        break;
      case 'TemplateLiteral':
        if (node.expressions.length === 0) return;
        this.price += DEAR * DEAR * (node.expressions.length - 1);
        this.around('made', node, () => this.visitAll(node.expressions));
        break;
      case 'TaggedTemplateExpression':
        this.visitAll([node.tag, ...node.quasi.expressions]);
        break;
      case 'MemberExpression':
        this.member(node);
        break;
      case 'CallExpression':
      case 'NewExpression':
        this.call(node);
        break;
      case 'SpreadElement':
        this.through('spread', node.argument);
        break;
      case 'ObjectExpression':
        this.object(node);
        break;
      case 'PropertyDefinition':
        this.visit(node.key);
        this.initialiser(node.value);
        break;
      case 'ImportExpression':
        throw notSynchronous();
      default:
        this.visitAll(childrenOf(node));
    }
  }

  private visitAll(nodes: readonly Node[]): void {
    for (const node of nodes) this.visit(node);
  }

  private statements(statements: readonly Node[]): void {
    for (const statement of statements) this.branch(statement, '', ';', '');
  }

  private branch(
    node: Node | null | undefined,
    open: string,
    between: string,
    close: string,
  ): void {
    if (!node) return;
    const start = this.insert(node.start);
    const price = this.apart(() => this.visit(node));
    if (price <= DEAR) {
      this.price += price;
      return;
    }
    start.text = `${open}${this.burn(price)}${between}`;
    this.insert(node.end, close);
  }

  private loop(loop: Loop): void {
    let start: Insertion | undefined;
    let price = loop.type === 'ForOfStatement' ? TURN_MIN : 0;
    for (const child of childrenOf(loop)) {
      if (child === loop.body) start = this.insert(child.start);
      if ('init' in loop && child === loop.init) this.visit(child);
      else if ('right' in loop && child === loop.right) {
        if (loop.type === 'ForInStatement') this.through('listed', child);
        else this.visit(child);
      } else if ('left' in loop && child === loop.left)
        price += this.apart(() => this.target(child));
      else price += this.apart(() => this.visit(child));
      if (child === loop.body) this.insert(child.end, '}');
    }
    // A loop with no test does more in a turn than it shows, or else is a runaway, which should end soon.
    const hasNoTest = 'test' in loop && (!loop.test || loop.test.type === 'Literal');
    start!.text = `{${this.burn(Math.max(hasNoTest ? 2 * TURN_MIN : TURN_MIN, price))};`;
  }

  private try({ block, handler, finalizer }: Ast.TryStatement): void {
    const { meter } = this;
    this.insert(block.start, `{const ${meter}t=${meter}.depth;try`);
    this.visit(block);
    this.insert(block.end, `catch(${meter}e){throw ${meter}.caught(${meter}e,${meter}t)}}`);
    if (handler?.param) this.target(handler.param);
    if (handler) this.insert(handler.body.start + 1, `${this.burn(1)};`);
    if (handler) this.visit(handler.body);
    if (finalizer) this.visit(finalizer);
  }

  private function(node: FunctionNode): void {
    if (node.async) throw notSynchronous();
    const { meter, variables, varNames } = this;
    const { body, params } = node;
    this.variables = params.length;
    this.varNames = new Set();
    const isBlock = body.type === 'BlockStatement';
    let start: Insertion | undefined;
    const price = this.apart(() => {
      for (const param of params) this.target(param);
      if (node.generator) this.chargeForGenerator(node);
      start = this.insert(body.start + (isBlock ? 1 : 0));
      this.visit(body);
    });
    const frames = 1 + Math.floor(this.variables / VARIABLES_PER_FRAME);
    const copies = params.flatMap(restsIn).map((name) => `${meter}.listed(${name});`);
    const enter = `const ${meter}d=${meter}.enter(${Math.ceil(TURN_MIN + price)},${frames});${copies.join('')}try{`;
    const leave = `}finally{${meter}.depth=${meter}d}`;
    if (node.generator) {
      // It is on the stack only while `next` runs, and that counts its frame.
      start!.text = `${this.burn(TURN_MIN + price)};`;
    } else if (!isBlock) {
      start!.text = `{${enter}return `;
      this.insert(body.end, `${leave}}`);
    } else if (this.redeclaresFunction(body)) {
      // A block forbids that, and the body of a function does not.
      const names = params.flatMap((param) => (param.type === 'Identifier' ? [param.name] : []));
      start!.text = `${enter}return((${names})=>{`;
      this.insert(body.end - 1, `})(${names})${leave}`);
    } else {
      start!.text = enter;
      this.insert(body.end - 1, leave);
    }
    Object.assign(this, { variables, varNames });
  }

  /** A call of a generator runs none of its body, so one more parameter pays for what it allocates. */
  private chargeForGenerator({ params, body }: FunctionNode): void {
    const last = params.at(-1);
    const first = body.type === 'BlockStatement' ? body.body[0] : undefined;
    if (last?.type === 'RestElement' || (first && 'directive' in first)) return;
    const parameter = `${this.meter}g=${this.burn(GENERATOR)}`;
    if (last) this.insert(last.end, `,${parameter}`);
    else if (
      this.source
        .slice(body.start - 3, body.start)
        .trimEnd()
        .endsWith('()')
    ) {
      this.insert(this.source.lastIndexOf(')', body.start), parameter);
    }
  }

  private redeclaresFunction({ body }: Ast.BlockStatement): boolean {
    const names = body.flatMap((node) =>
      node.type === 'FunctionDeclaration' ? [node.id.name] : [],
    );
    return new Set(names).size < names.length || names.some((name) => this.varNames.has(name));
  }

  /** A default or a field is worked out before any body is entered, and it too can recurse. */
  private initialiser(value: Node | null | undefined): void {
    if (!value) return;
    const inner = withoutParentheses(value);
    // Inside a call, a function or a class would not be named after its variable.
    const isPlain =
      isFunction(inner) || ['ClassExpression', 'Literal', 'Identifier'].includes(inner.type);
    if (isPlain) {
      this.visit(value);
      return;
    }
    const start = this.insert(value.start);
    const price = Math.ceil(this.apart(() => this.visit(value)));
    start.text = ` ${this.meter}.leave(${this.meter}.enter(${price},1),`;
    this.insert(value.end, ')');
  }

  private declaration({ kind, declarations }: Ast.VariableDeclaration): void {
    for (const { id, init } of declarations) {
      this.variables++;
      if (kind === 'var') for (const name of namesIn(id)) this.varNames.add(name);
      this.target(id);
      if (init) this.assigned(id, init);
    }
  }

  private assignment(node: Ast.AssignmentExpression): void {
    const { operator, left, right } = node;
    const sides = (): void => {
      this.target(left);
      if (operator === '**=' && this.hasBigInts) this.through('exponent', right);
      else this.assigned(left, right);
    };
    const isArithmetic = !/^(?:\|\||&&|\?\?)?=$/.test(operator);
    if (operator === '+=' || (isArithmetic && this.hasBigInts)) this.around('made', node, sides);
    else sides();
  }

  /** A pattern with `...rest` copies the value. */
  private assigned(pattern: Node, value: Node): void {
    // In a swap, the array is garbage at once.
    if (pattern.type === 'ArrayPattern' && value.type === 'ArrayExpression')
      this.visitAll(childrenOf(value));
    else if (childrenOf(pattern).at(-1)?.type !== 'RestElement') this.visit(value);
    else this.through(pattern.type === 'ArrayPattern' ? 'spread' : 'listed', value);
  }

  /** Whatever is bound or assigned to. */
  private target(node: Node): void {
    if (node.type === 'MemberExpression' && node.computed && node.object.type !== 'Super') {
      this.price += priceOf(node);
      this.through('into', node.object);
      this.through('slot', node.property);
    } else if (node.type === 'AssignmentPattern') {
      this.target(node.left);
      this.initialiser(node.right);
    } else if (node.type === 'Property') {
      if (node.computed) this.visit(node.key);
      this.target(node.value);
    } else if (/Pattern|RestElement|Parenthesized/.test(node.type)) {
      this.price += priceOf(node);
      for (const child of childrenOf(node)) this.target(child);
    } else this.visit(node);
  }

  private binary(node: Ast.BinaryExpression): void {
    const { operator, left, right } = node;
    const sides = (): void => this.visitAll([left, right]);
    if (COMPARISON.test(operator)) {
      const isQuick = (side: Node): boolean =>
        /^(?:Literal|UnaryExpression|PrivateIdentifier)$/.test(side.type) || isNeverString(side);
      if (isQuick(left) || isQuick(right)) {
        sides();
        return;
      }
      this.through('read', left);
      this.visit(right);
    } else if (operator === '**' && this.hasBigInts) {
      this.around('made', node, () => {
        this.through('base', left);
        this.through('exponent', right);
      });
    } else if (this.hasBigInts || !isNeverString(node)) this.around('made', node, sides);
    else sides();
  }

  private member({ object, property, computed }: Ast.MemberExpression, indexes = computed): void {
    if (indexes && !mayBeSkipped(object) && object.type !== 'Super') this.through('touch', object);
    else this.visit(object);
    if (!computed) return;
    if (isNeverString(property)) this.visit(property);
    else this.through('read', property);
  }

  private call(node: Ast.CallExpression | Ast.NewExpression): void {
    const { callee } = node;
    const [first] = node.arguments;
    const pushes =
      node.arguments.some(({ type }) => type === 'SpreadElement') && !mayBeSkipped(node);
    if (pushes) this.insert(node.start, ` ${this.meter}.leave(${this.meter}.depth,`);
    if (node.type === 'NewExpression') {
      // Without them, `new` would take a call of the meter for its own.
      this.insert(callee.start, '(');
      this.visit(callee);
      this.insert(callee.end, ')');
    } else if (
      callee.type === 'MemberExpression' &&
      INDEXING_METHODS.includes(methodOf(node) ?? '')
    ) {
      this.member(callee, true);
    } else this.visit(callee);
    this.variables += node.arguments.length >> 2;
    const name =
      callee.type === 'Identifier'
        ? callee.name
        : `.${node.type === 'CallExpression' && methodOf(node)}`;
    for (const argument of node.arguments) {
      if (argument.type === 'SpreadElement')
        this.through(pushes ? 'pushed' : 'spread', argument.argument);
      else if (name === 'Array' && node.arguments.length === 1) this.through('length', argument);
      else if (argument === first && READING_CALLS.includes(name)) this.through('read', argument);
      else this.visit(argument);
    }
    if (pushes) this.insert(node.end, ')');
  }

  private object({ properties }: Ast.ObjectExpression): void {
    for (const property of properties) {
      if (property.type === 'SpreadElement') this.through('listed', property.argument);
      else this.visit(property);
    }
  }

  /** Passes the value of an expression through a method of the meter. */
  private through(method: string, node: Node): void {
    this.around(method, node, () => this.visit(node));
  }

  private around(method: string, node: Node, inside: () => void): void {
    const isList = node.type === 'SequenceExpression';
    this.insert(node.start, ` ${this.meter}.${method}(${isList ? '(' : ''}`);
    inside();
    this.insert(node.end, isList ? '))' : ')');
  }

  /** Returns the price of what `inside` visits, which is then the caller's to charge. */
  private apart(inside: () => void): number {
    const outer = this.price;
    this.price = 0;
    inside();
    const { price } = this;
    this.price = outer;
    return price;
  }

  private burn(price: number): string {
    return ` ${this.meter}.burn(${Math.ceil(price)})`;
  }

  private insert(at: number, text = ''): Insertion {
    const insertion = { at, text };
    this.insertions.push(insertion);
    return insertion;
  }
}

/** The names that a pattern gives to the rest of an object. */
function restsIn(pattern: Node): string[] {
  if (pattern.type === 'AssignmentPattern') return restsIn(pattern.left);
  const last = pattern.type === 'ObjectPattern' ? pattern.properties.at(-1) : undefined;
  return last?.type === 'RestElement' ? namesIn(last) : [];
}

/** Parentheses around `a?.b`, within `a?.b.c`, would end the part that is skipped. */
function mayBeSkipped(node: Node): boolean {
  if (node.type === 'MemberExpression') return node.optional || mayBeSkipped(node.object);
  return node.type === 'CallExpression' && (node.optional || mayBeSkipped(node.callee));
}

function namesIn(pattern: Node): string[] {
  return pattern.type === 'Identifier' ? [pattern.name] : childrenOf(pattern).flatMap(namesIn);
}

/** With `Promise` gone, only these could make a promise, whose rejection would end the thread. */
function notSynchronous(): Error {
  return new Error('it uses async or import(); bundle it with @psmr/sdk/procedures');
}
