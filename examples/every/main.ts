// Three clients have the same task. Each period, one of them runs it and then leaves, and the others go on.
import { createClient } from 'sider-client';
import { startServer } from 'sider-server';

const server = await startServer({ port: 0 });

async function runOnce(name: string): Promise<void> {
  await using sider = createClient(server.url);
  await new Promise<void>((resolve) => {
    const task = sider.scope('shop').every('report', '500ms', ({ scheduledAt }) => {
      console.log(`${name} builds the report for ${scheduledAt.toISOString()}`);
      // `stop` waits for this run to end, so the run must not wait for `stop`.
      resolve(task.stop());
    });
  });
}

await Promise.all(['north', 'east', 'south'].map(runOnce));
await server.close();
