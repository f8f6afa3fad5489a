import { needs, SIDER, start } from './processes.js';

const forShell = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/**
 * Runs `sider` in a pseudo-terminal. `type` presses keys, and waits for the output that follows them.
 * `redirection` is for the shell, as in `</dev/null`.
 */
export function inTerminal(context, args, { env = {}, redirection = '' } = {}) {
  needs(context, 'script', 'bsdutils');
  const command = `exec ${[process.execPath, SIDER, ...args].map(forShell).join(' ')} ${redirection}`;
  const running = start('script', ['-qec', command, '/dev/null'], { env: { TERM: 'xterm', ...env } });
  running.type = async (keys, pattern) => {
    running.stdout = '';
    running.child.stdin.write(keys);
    await running.prints(pattern);
  };
  return running;
}
