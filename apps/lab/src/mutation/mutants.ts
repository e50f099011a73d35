import { type AnyNode, type Node, parse } from 'acorn';
import { fullAncestor } from 'acorn-walk';

/** One small change to one built file. */
export interface Mutant {
  readonly file: string;
  /** Says where and what, such as `leader.js requestRound: this.round + 1 → this.round`. */
  readonly name: string;
  readonly source: string;
}

type Edit = readonly [target: Node, replacement: string];
type Text = (node: Node) => string;

/** Each operator becomes its opposite, and each inequality also moves by one. */
const OPERATORS: Record<string, readonly string[]> = {
  '<': ['<=', '>='],
  '<=': ['<', '>'],
  '>': ['>=', '<='],
  '>=': ['>', '<'],
  '===': ['!=='],
  '!==': ['==='],
  '+': ['-'],
  '-': ['+'],
};

/** Fields that are easy to mistake for each other. `owner` is matched with `FILE OBJECT`. */
const RELATED = [
  { owner: /acceptor$|^acceptor.js this$/, fields: ['received', 'synced', 'commitIndex'] },
  { owner: /acceptor$/, fields: ['repairing', 'distrusted'] },
  { owner: / follower$|followers.get\(.*\)$|^progress.js this$/, fields: ['voted', 'synced'] },
  { owner: / response$/, fields: ['received', 'synced'] },
  { owner: /^leader.js this$/, fields: ['round', 'confirmedRound'] },
  { owner: /log$/, fields: ['base', 'last'] },
];

export function parseModule(source: string): Node {
  return parse(source, { ecmaVersion: 'latest', sourceType: 'module' });
}

export function mutantsOf(file: string, source: string): Mutant[] {
  const text: Text = ({ start, end }) => source.slice(start, end);
  const bySource = new Map<string, Mutant>();
  fullAncestor(parseModule(source), (node, _, ancestors) => {
    // Weakening an assertion changes nothing while the rest of the code is right.
    if (ancestors.some((outer) => text(outer).startsWith('invariant('))) return;
    // A flag that is not set to false at first is undefined, which does as well.
    if (enclosing(ancestors, text) === 'constructor' && text(node).endsWith(' = false;')) return;
    for (const [target, replacement] of [...edits(node, text), ...swaps(file, node, text)]) {
      const mutated = source.slice(0, target.start) + replacement + source.slice(target.end);
      const line = source.slice(0, target.start).split('\n').length;
      const change = `${brief(text(target))} → ${brief(replacement)}`;
      const name = `${file}:${line} ${enclosing(ancestors, text)}: ${change}`;
      bySource.set(mutated, { file, name, source: mutated });
    }
  });
  return [...bySource.values()];
}

/** Drops statements and guards, flips operators, and makes off-by-one errors. */
function edits(node: AnyNode, text: Text): Edit[] {
  const into = (...replacements: string[]): Edit[] => replacements.map((one) => [node, one]);
  switch (node.type) {
    case 'ExpressionStatement':
    case 'BreakStatement':
      return into(';');
    case 'ReturnStatement':
      return node.argument ? [] : into(';');
    case 'IfStatement':
    case 'ConditionalExpression':
      return ['true', 'false'].map((constant) => [node.test, constant]);
    case 'LogicalExpression': {
      if (node.operator === '??') return [];
      const [left, right] = [`(${text(node.left)})`, `(${text(node.right)})`];
      return into(left, right, `(${left} ${node.operator === '&&' ? '||' : '&&'} ${right})`);
    }
    case 'BinaryExpression': {
      const [left, right] = [operand(node.left, text), operand(node.right, text)];
      const flips = (OPERATORS[node.operator] ?? []).map((other) => `${left} ${other} ${right}`);
      return /^[+-]$/.test(node.operator) && right === '1' ? into(left) : into(...flips);
    }
    case 'UnaryExpression':
      return node.operator === '!' ? into(operand(node.argument, text)) : [];
    case 'AssignmentExpression':
      return node.operator === '??=' ? into(`${text(node.left)} = ${text(node.right)}`) : [];
    case 'Literal':
      return typeof node.value === 'boolean' ? into(`${!node.value}`) : [];
    case 'CallExpression':
      if (!/^Math\.(min|max)$/.test(text(node.callee)) || node.arguments.length !== 2) return [];
      return into(...node.arguments.map((argument) => operand(argument, text)));
    default:
      return [];
  }
}

/** Uses a related field in place of the right one. */
function swaps(file: string, node: AnyNode, text: Text): Edit[] {
  const others = (object: Node, field: string): string[] =>
    RELATED.filter(({ owner }) => owner.test(`${file} ${text(object)}`))
      .flatMap(({ fields }) => (fields.includes(field) ? fields : []))
      .filter((other) => other !== field);
  if (node.type === 'MemberExpression') {
    const field = text(node.property);
    const prefix = text(node).slice(0, -field.length);
    return others(node.object, field).map((other) => [node, prefix + other]);
  }
  if (node.type !== 'VariableDeclarator' || node.id.type !== 'ObjectPattern') return [];
  const { init, id } = node;
  return id.properties.flatMap((property) =>
    others(init ?? id, text(property)).map(
      (other): Edit => [property, `${other}: ${text(property)}`],
    ),
  );
}

function operand(node: AnyNode, text: Text): string {
  return /^(Binary|Logical|Conditional)/.test(node.type) ? `(${text(node)})` : text(node);
}

function enclosing(ancestors: readonly AnyNode[], text: Text): string {
  for (const node of ancestors) {
    if (node.type === 'MethodDefinition') return text(node.key);
    if ((node.type === 'FunctionDeclaration' || node.type === 'VariableDeclarator') && node.id) {
      return text(node.id);
    }
  }
  return 'top';
}

function brief(code: string): string {
  const line = code.replaceAll(/\s+/g, ' ');
  return line.length > 90 ? `${line.slice(0, 45)}…${line.slice(-44)}` : line;
}
