import type { Command } from './declaration.js';
import * as declarations from './index.js';

/** All of Sider's own commands, sorted by name. */
export const ALL_COMMANDS: readonly Command[] = Object.values<Command>(declarations).sort((a, b) =>
  a.name < b.name ? -1 : 1,
);

/** The commands that people and programs can send by name. */
export const NAMED_COMMANDS: readonly Command[] = ALL_COMMANDS.filter((command) => !command.internal);

const byType: (Command | undefined)[] = [];
for (const command of ALL_COMMANDS) byType[command.type] = command;

export function commandOfType(type: number): Command | undefined {
  return byType[type];
}

export function commandNamed(name: string): Command | undefined {
  const lowerCase = name.toLowerCase();
  return NAMED_COMMANDS.find((command) => command.name === lowerCase);
}
