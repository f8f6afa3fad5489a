import { onTestFinished, vi } from 'vitest';

/** Returns a list that collects the process's warnings until the test ends. They are not printed. */
export function collectWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((message) => void warnings.push(message));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}
