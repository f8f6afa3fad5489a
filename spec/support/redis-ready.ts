// Holds back the tests on a node until the Redis of redis-setup.ts takes commands.
import { beforeAll, inject } from 'vitest';
import { untilClusterIsUp } from '../../scripts/redis-cluster.js';

beforeAll(() => untilClusterIsUp(inject('redisPort')), 90_000);
