// Reads the type declarations of a built checkout, as the compiler of a user's project does.
import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import ts from 'typescript';

const ENTRIES = ['sider-client', 'sider-client/http', 'sider-server'];

const OPTIONS: ts.CompilerOptions = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  target: ts.ScriptTarget.ES2023,
  lib: ['lib.es2024.d.ts', 'lib.esnext.disposable.d.ts'],
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
};

/** Compiles texts as if they were files at the root of the checkout, where its packages resolve by name. */
function compile(dir: string, texts: string[]): { program: ts.Program; files: ts.SourceFile[] } {
  const sources = new Map(texts.map((text, index) => [resolve(dir, `program-${index}.ts`), text]));
  const host = ts.createCompilerHost(OPTIONS);
  host.getCurrentDirectory = () => resolve(dir);
  host.readFile = (path) => sources.get(path) ?? ts.sys.readFile(path);
  const program = ts.createProgram([...sources.keys()], OPTIONS, host);
  return { program, files: [...sources.keys()].map((path) => program.getSourceFile(path)!) };
}

/** Returns the compiler's complaints about a release's program, or nothing if it compiles. */
export function typeErrors(dir: string, releaseDir: string): string {
  const path = join(releaseDir, 'program.ts');
  const { program } = compile(dir, [readFileSync(path, 'utf8')]);
  return ts
    .formatDiagnostics(ts.getPreEmitDiagnostics(program), {
      getCanonicalFileName: (name) => name,
      getCurrentDirectory: () => resolve(dir),
      getNewLine: () => '\n',
    })
    .replaceAll('program-0.ts', path);
}

/** Lists each export, the members of its type, and the words of a union such as `ErrorCode`. */
export function declaredNames(dir: string): string[] {
  const { program, files } = compile(
    dir,
    ENTRIES.map((entry) => `export * from '${entry}';`),
  );
  const checker = program.getTypeChecker();
  // What a class inherits from Error or EventEmitter depends on the version of Node's types.
  const isOwn = ({ declarations = [] }: ts.Symbol): boolean =>
    declarations.some((declaration) => !declaration.getSourceFile().fileName.includes('/node_modules/'));

  function namesOf(exported: ts.Symbol): string[] {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    if (!(symbol.flags & ts.SymbolFlags.Type)) return [exported.name];
    const type = checker.getDeclaredTypeOfSymbol(symbol);
    const words = type.isUnion() ? type.types.filter((each) => each.isStringLiteral()) : [];
    const members = checker.getPropertiesOfType(type).filter(isOwn);
    return [
      exported.name,
      ...words.map(({ value }) => `${exported.name} '${value}'`),
      ...members.map((member) => `${exported.name}.${checker.symbolToString(member)}`),
    ].filter((name) => !name.includes('#'));
  }

  return files
    .flatMap((file, index) =>
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(file)!)
        .flatMap(namesOf)
        .map((name) => `${ENTRIES[index]} ${name}`),
    )
    .sort();
}
