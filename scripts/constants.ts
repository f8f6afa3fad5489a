import { createRequire } from 'node:module';
import type TypeScript from 'typescript';

// An import would scan all 9 MB of the package for its exports, which doubles the time to load it.
const ts = createRequire(import.meta.url)('typescript') as typeof TypeScript;

/**
 * esbuild turns every top-level `const` and `class` of a bundle into `var`, whose value V8 must then load at
 * each use. This restores `const` for those that are never reassigned, which makes the hot paths a tenth faster.
 */
export function restoreConstants(code: string): string {
  const file = ts.createSourceFile('bundle.js', code, ts.ScriptTarget.Latest);
  const assigned = new Set<string>();
  const addTargets = (node: TypeScript.Node): void => {
    if (ts.isIdentifier(node)) assigned.add(node.text);
    else if (!ts.isPropertyAccessExpression(node) && !ts.isElementAccessExpression(node))
      node.forEachChild(addTargets);
  };
  const visit = (node: TypeScript.Node): void => {
    if (ts.isBinaryExpression(node) && isAssignment(node.operatorToken.kind)) addTargets(node.left);
    if (
      (ts.isPrefixUnaryExpression(node) || ts.isPostfixUnaryExpression(node)) &&
      isIncrementOrDecrement(node.operator)
    )
      addTargets(node.operand);
    node.forEachChild(visit);
  };
  visit(file);
  const isNeverAssigned = (name: TypeScript.BindingName): boolean =>
    ts.isIdentifier(name)
      ? !assigned.has(name.text)
      : name.elements.every((part) => !ts.isBindingElement(part) || isNeverAssigned(part.name));
  let restored = '';
  let from = 0;
  for (const statement of file.statements.filter(ts.isVariableStatement)) {
    const start = statement.getStart(file);
    if (
      !code.startsWith('var ', start) ||
      !statement.declarationList.declarations.every(
        ({ name, initializer }) => initializer && isNeverAssigned(name),
      )
    )
      continue;
    restored += `${code.slice(from, start)}const`;
    from = start + 'var'.length;
  }
  return restored + code.slice(from);
}

function isAssignment(kind: TypeScript.SyntaxKind): boolean {
  return kind >= ts.SyntaxKind.FirstAssignment && kind <= ts.SyntaxKind.LastAssignment;
}

function isIncrementOrDecrement(kind: TypeScript.SyntaxKind): boolean {
  return kind === ts.SyntaxKind.PlusPlusToken || kind === ts.SyntaxKind.MinusMinusToken;
}
