import { serveParent } from './child.js';
import { type ContenderName, CONTENDERS } from './contenders.js';
import { drive, type Load } from './load.js';
import { TTL_MS, type Workload, type WorkloadName, WORKLOADS } from './workloads.js';

export type Order =
  | { step: 'prepare'; workload: WorkloadName }
  | { step: 'run'; workload: WorkloadName; inFlight: number; durationMs: number }
  | { step: 'verify'; workload: WorkloadName; operations: number };

const [name, port] = process.argv.slice(2);
const store = await CONTENDERS[name as ContenderName].open(Number(port), TTL_MS);

async function obey(order: Order): Promise<Load | boolean> {
  const workload: Workload = WORKLOADS[order.workload];
  switch (order.step) {
    case 'prepare':
      await store.clear();
      await workload.prepare?.(store);
      return true;
    case 'run':
      return drive((index) => workload.run(store, index), order.inFlight, order.durationMs);
    case 'verify':
      return workload.verify(store, order.operations);
  }
}

serveParent(obey);
