import { type AnyNode, type Program, parse } from 'acorn';

export type FunctionNode = Extract<AnyNode, { params: unknown }>;

/** Parentheses are nodes of the tree, so that text can be put around them. */
export function parseModule(source: string): Program {
  const options = { allowReturnOutsideFunction: true, preserveParens: true, ranges: true };
  return parse(source, { ecmaVersion: 'latest', ...options });
}

/** In the order of the text. */
export function childrenOf(node: AnyNode): AnyNode[] {
  if (node.type === 'Property' && node.shorthand) return [node.value];
  const children = Object.values(node)
    .flat()
    .filter((child): child is AnyNode => typeof child?.type === 'string');
  return children.sort((a, b) => a.start - b.start);
}

export function isFunction(node: AnyNode): node is FunctionNode {
  return 'params' in node;
}

export function withoutParentheses(node: AnyNode): AnyNode {
  return node.type === 'ParenthesizedExpression' ? withoutParentheses(node.expression) : node;
}
