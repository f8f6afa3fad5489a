import { spawnSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

/** The black-box tests that are not about the disk, the memory or the connections of one process. */
const ON_BOTH_ENGINES =
  'breaker,breaker-load,channels,client-data,commands,dashboard,events,every,framing,http,job-commands,leases,limits,locks,model,overrides,php,redis-clients,release-frames,resp,rights,shadow,take-all,vectors,waiting,workers';

const hasRedis = spawnSync('redis-server', ['--version']).status === 0;
if (!hasRedis) {
  const advice = 'the tests on the Redis engine need redis-server: apt-get install redis-server';
  if (process.env.REQUIRE_TOOLS) throw new Error(advice);
  process.stderr.write(`skipped: ${advice}\n`);
}

const onRedis = {
  name: 'redis',
  include: [`spec/{${ON_BOTH_ENGINES}}.test.ts`],
  env: { TEST_ENGINE: 'redis' },
  globalSetup: 'spec/support/redis-setup.ts',
  setupFiles: ['spec/support/redis-ready.ts'],
};

// Node parses these certificates at the start of every process, and no test leaves loopback.
delete process.env.NODE_EXTRA_CA_CERTS;

export default defineConfig({
  test: {
    setupFiles: ['spec/support/setup.ts'],
    // Many tests spend their time waiting for another process, so the cores have room for more workers.
    maxWorkers: availableParallelism() + 1,
    // A worker loads the source once for all its files, so a test must undo whatever it mocks or changes.
    isolate: false,
    // Keeps each compiled file in node_modules until its source changes, so that a run of one file starts quickly.
    experimental: { fsModuleCache: true },
    // No test waits for time to pass, so this only ends one that hangs.
    testTimeout: 90_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 2 } },
    projects: [{ name: 'embedded' }, ...(hasRedis ? [onRedis] : [])].map((test) => ({ extends: true, test })),
  },
});
