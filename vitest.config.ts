import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    setupFiles: ['spec/support/setup.ts'],
    // No test waits for time to pass, so this only ends one that hangs.
    testTimeout: 60_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 2 } },
  },
});
