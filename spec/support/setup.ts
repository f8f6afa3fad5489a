import fc from 'fast-check';

// The same cases on every run. Explore others with SEED=n RUNS=n make test.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 7963), numRuns: Number(process.env.RUNS ?? 100) });
