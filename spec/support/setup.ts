import fc from 'fast-check';
import { expect } from 'vitest';

// The same cases on every run. Explore others with SEED=n RUNS=n make test.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 7963), numRuns: Number(process.env.RUNS ?? 100) });

// Vitest compares buffers one key at a time, which takes seconds for a large one.
expect.addEqualityTesters([(a, b) => (Buffer.isBuffer(a) && Buffer.isBuffer(b) ? a.equals(b) : undefined)]);

// This is Node's default. Vitest raises it to 100, which slows the tests that provoke thousands of errors.
Error.stackTraceLimit = 10;
