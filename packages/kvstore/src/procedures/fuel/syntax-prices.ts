// What one node of the syntax tree costs to run, without its children, where that is known beforehand.

import type { AnyNode, CallExpression } from 'acorn';
import { BYTE, ELEMENT } from './meter.js';

const OBJECT = 56 * BYTE;
const CLOSURE = 96 * BYTE;

const PRICES: Partial<Record<AnyNode['type'], number>> = {
  ArrayPattern: 8,
  ArrowFunctionExpression: CLOSURE,
  AssignmentExpression: 0.25,
  ClassBody: 8000,
  FunctionDeclaration: CLOSURE,
  FunctionExpression: CLOSURE,
  MemberExpression: 1,
  NewExpression: OBJECT,
  PropertyDefinition: 8 * BYTE,
  RestElement: OBJECT,
  SwitchCase: 0.25,
  UnaryExpression: 0.25,
  UpdateExpression: 0.25,
};

const priced = (fuel: number, names: string): [string, number][] =>
  names.split(' ').map((name) => [name, fuel]);

/** Built-ins that are too quick to be wrapped are known by the name of the method. */
const METHODS = new Map(priced(1, 'abs ceil floor imul max min round sqrt trunc charCodeAt'));
const CONVERSIONS = new Map([
  ...priced(OBJECT, 'Array Object Symbol'),
  ...priced(100, 'Number String'),
]);

export function priceOf(node: AnyNode): number {
  switch (node.type) {
    case 'ArrayExpression':
      return OBJECT + 8 * BYTE * node.elements.length;
    case 'ObjectExpression':
      return Math.max(OBJECT, BYTE * (24 + 8 * node.properties.length));
    case 'BinaryExpression':
      return node.operator === '%' || node.operator === '**' ? 3 : 0.5;
    case 'Literal':
      return node.regex ? OBJECT : 0;
    case 'Identifier':
      return node.name === 'arguments' ? 8 * BYTE : 0;
    case 'CallExpression':
      return priceOfCall(node);
    default:
      return PRICES[node.type] ?? 0;
  }
}

export function methodOf({ callee }: CallExpression): string | undefined {
  const named = callee.type === 'MemberExpression' && !callee.computed;
  return named && callee.property.type === 'Identifier' ? callee.property.name : undefined;
}

function priceOfCall(call: CallExpression): number {
  if (call.callee.type === 'Identifier') return CONVERSIONS.get(call.callee.name) ?? 2;
  const method = methodOf(call) ?? '';
  return method === 'push' ? ELEMENT * call.arguments.length : (METHODS.get(method) ?? 8);
}

/** Whether the expression never gives a string, so that nothing need look at its result. */
export function isNeverString(node: AnyNode): boolean {
  switch (node.type) {
    case 'ParenthesizedExpression':
      return isNeverString(node.expression);
    case 'Literal':
      return typeof node.value !== 'string';
    case 'UnaryExpression':
      return node.operator !== 'typeof';
    case 'BinaryExpression':
      return node.operator !== '+' || (isNeverString(node.right) && isNeverString(node.left));
    default:
      return node.type === 'UpdateExpression';
  }
}
