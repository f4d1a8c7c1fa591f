// Reads from the text of a function how it uses its parameters, so that a handler with the wrong ones can be noticed.
import type { AnyNode } from 'acorn';
import { sourceOf } from './closures.js';
import { readSource, walk } from './syntax.js';

export interface ParameterUse {
  /** In order. One that is destructured, or a rest, has the name `''`. */
  names: string[];
  /** Whether the body mentions the first one. */
  firstUsed: boolean;
  /** The properties that it reads from the first one. */
  firstMembers: string[];
  usesThis: boolean;
}

const known = new WeakMap<object, ParameterUse>();

/** Nothing is found in a function that has no text. A nested variable with the first parameter's name counts as it. */
export function parameterUse(fn: object): ParameterUse {
  let use = known.get(fn);
  if (!use) known.set(fn, (use = examine(readSource(sourceOf(fn))?.root)));
  return use;
}

function examine(root: AnyNode | undefined): ParameterUse {
  const use: ParameterUse = { names: [], firstUsed: false, firstMembers: [], usesThis: false };
  if (root?.type !== 'FunctionExpression' && root?.type !== 'ArrowFunctionExpression') return use;
  const parameters = root.params.map((each) => (each.type === 'AssignmentPattern' ? each.left : each));
  use.names = parameters.map((each) => (each.type === 'Identifier' ? each.name : ''));
  use.firstUsed = use.names[0] === '';
  for (const property of parameters[0]?.type === 'ObjectPattern' ? parameters[0].properties : []) {
    if (property.type === 'Property' && property.key.type === 'Identifier') use.firstMembers.push(property.key.name);
  }
  walk(root.body, ([node, parent, outer]) => {
    if (node.type === 'ThisExpression') use.usesThis = true;
    if (node.type !== 'Identifier' || node.name !== use.names[0]) return;
    const dotted = parent?.type === 'MemberExpression' && !parent.computed;
    if (dotted && parent.property === node) return;
    use.firstUsed = true;
    const assigned = outer?.type === 'AssignmentExpression' && outer.operator === '=' && outer.left === parent;
    if (dotted && !assigned && parent.property.type === 'Identifier') use.firstMembers.push(parent.property.name);
  });
  return use;
}
