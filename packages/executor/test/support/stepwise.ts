// Loads built modules with every function turned into a generator, so that a test can pause the
// real code at each atomic operation. Nothing else about the code changes.

import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { parseAst } from 'vitest/node';

const dataUrl = (code) => `data:text/javascript;base64,${Buffer.from(code).toString('base64')}`;

export const builtFile = (name, file) =>
  new URL(file, pathToFileURL(createRequire(import.meta.url).resolve(name)));

const PRELUDE = 'const { Atomics, SharedArrayBuffer, $call, $finish, $saw } = globalThis.explorer;';

/** The mutex is one step, since its spinning has no end of states. Small limits keep memory small. */
const CORE = dataUrl(`
  export * from '${builtFile('@psmr/core', 'index.js')}';
  export const { lock, unlock } = globalThis.explorer;
  export const limits = { keysPerCommandMax: 16 };
`);

export function importStepwise(file, edit = (source) => source) {
  return import(/* @vite-ignore */ convert(file, edit));
}

function convert(file, edit) {
  const source = edit(readFileSync(file, 'utf8').replace(/^\/\/# sourceMappingURL.*/m, ''));

  function printInside(node, pausable) {
    const children = Object.values(node)
      .flat()
      .filter((child) => child?.type)
      .sort((a, b) => a.start - b.start || b.end - a.end);
    let text = '';
    let at = node.start;
    for (const child of children) {
      // A shorthand property is two nodes over the same text.
      if (child.start < at) continue;
      text += source.slice(at, child.start) + print(child, node, pausable);
      at = child.end;
    }
    return text + source.slice(at, node.end);
  }

  function printFunction(node) {
    const parameters = node.params.map((parameter) => print(parameter, node, false));
    const body = print(node.body, node, true);
    return `(${parameters}) ${node.body.type === 'BlockStatement' ? body : `{ return ${body}; }`}`;
  }

  function print(node, parent, pausable) {
    const inside = () => printInside(node, pausable);
    if (parent.source === node) {
      return `'${node.value === '@psmr/core' ? CORE : convert(new URL(node.value, file), edit)}'`;
    }
    switch (node.type) {
      case 'FunctionDeclaration':
        return `function* ${node.id.name}${printFunction(node)}`;
      case 'ArrowFunctionExpression':
        return `(function* ${printFunction(node)}).bind(this)`;
      case 'MethodDefinition':
        if (node.kind === 'constructor') return inside();
        if (node.kind !== 'method')
          throw new Error(`cannot pause in the accessor ${node.key.name}`);
        return `${node.static ? 'static ' : ''}*${node.key.name}${printFunction(node.value)}`;
      case 'CallExpression':
        return pausable ? `(yield* $call(${inside()}))` : `$finish(${inside()})`;
      case 'UpdateExpression':
        return node.argument.computed ? `$saw(${inside()})` : inside();
      case 'MemberExpression': {
        const written =
          parent.type === 'UpdateExpression' ||
          (parent.type === 'AssignmentExpression' && parent.left === node);
        return node.computed && !written ? `$saw(${inside()})` : inside();
      }
      default:
        return inside();
    }
  }

  return dataUrl(PRELUDE + printInside(parseAst(source), false));
}
