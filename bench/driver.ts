import { serveParent } from './child.js';
import { type ContenderName, CONTENDERS } from './contenders.js';
import { drive, type Load } from './load.js';
import { TTL_MS, type Workload, type WorkloadName, WORKLOADS } from './workloads.js';

export type DriverRequest =
  | { step: 'prepare'; workload: WorkloadName }
  | { step: 'run'; workload: WorkloadName; inFlight: number; durationMs: number }
  | { step: 'verify'; workload: WorkloadName; operations: number };

const [name, port] = process.argv.slice(2);
const store = await CONTENDERS[name as ContenderName].open(Number(port), TTL_MS);

async function handle(request: DriverRequest): Promise<Load | boolean> {
  const workload: Workload = WORKLOADS[request.workload];
  switch (request.step) {
    case 'prepare':
      await store.clear();
      await workload.prepare?.(store);
      return true;
    case 'run':
      return drive((index) => workload.run(store, index), request.inFlight, request.durationMs);
    case 'verify':
      return workload.verify(store, request.operations);
  }
}

serveParent(handle);
