/** A fenced block of a Markdown page. */
export interface CodeBlock {
  readonly language: string;
  readonly code: string;
  /** The page's text between the previous block and this one. */
  readonly introduction: string;
}

export function blocksIn(markdown: string): CodeBlock[] {
  return [...markdown.matchAll(/(.*?)^```(\w*)\n(.*?)^```$/gmsy)].map((match) => ({
    introduction: match[1]!,
    language: match[2]!,
    code: match[3]!,
  }));
}

/** Returns the code of a Markdown page's fenced blocks in the given language. */
export function samplesIn(markdown: string, language: string): string[] {
  return blocksIn(markdown)
    .filter((block) => block.language === language)
    .map(({ code }) => code);
}

/** Returns a page's `js` blocks, which are whole programs. The `text` block after each holds its output. */
export function programsIn(markdown: string): { code: string; output: string | undefined }[] {
  return blocksIn(markdown).flatMap(({ language, code }, at, blocks) => {
    const next = blocks[at + 1];
    return language === 'js' ? [{ code, output: next?.language === 'text' ? next.code : undefined }] : [];
  });
}

/** Points a program at a test's server, with timeouts long enough for a busy machine. */
export function pointedAt(url: string, program: string): string {
  return program.replaceAll("'sider://127.0.0.1:7963')", `'${url}', { timeout: '50s', patience: '50s' })`);
}
