const CHARACTERS: readonly (readonly [RegExp, string])[] = [
  [/ /, 'a space'],
  [/\t/, 'a tab'],
  [/[\r\n]/, 'a line break'],
  [/[\s\p{Cc}\p{Cf}]/u, 'an invisible character'],
];

function oddityOf(password: string): string | undefined {
  const nameOf = (character = ''): string | undefined =>
    CHARACTERS.find(([pattern]) => pattern.test(character))?.[1];
  const [first, last] = [nameOf(password[0]), nameOf(password.at(-1))];
  if (last !== undefined) return `ends with ${last}`;
  if (first !== undefined) return `starts with ${first}`;
  if (/[\r\n]/.test(password)) return 'has several lines';
  return /^(["']).*\1$/.test(password) ? 'is in quotes' : undefined;
}

/** Names what is probably in a password by accident, without showing the password. */
export function passwordNote(source: string, password: string): string | undefined {
  if (password === '') return `the password in ${source} is empty`;
  const oddity = oddityOf(password);
  return oddity && `the password in ${source} ${oddity}, and every character counts`;
}
