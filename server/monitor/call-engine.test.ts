import { expect, test } from 'vitest';
import { BREAKER_LIST, BREAKER_OPEN, CLEAR_SCOPE } from '../../protocol/commands/index.js';
import { openBareEngine } from '../../spec/support/bare-engine.js';
import { callEngine } from './call-engine.js';

test('other requests run while a long list is converted, and do not change it', async () => {
  const engine = await openBareEngine();
  const names = Array.from({ length: 500 }, (_, index) => `tenant ${index}`);
  for (const name of names) await callEngine(engine, BREAKER_OPEN, 'shop', name);

  const order = [];
  setImmediate(() => {
    order.push('cleared');
    void callEngine(engine, CLEAR_SCOPE, 'shop');
    setImmediate(() => order.push('next turn'));
  });
  const rows = await callEngine(engine, BREAKER_LIST);
  order.push('listed');

  expect(order).toEqual(['cleared', 'next turn', 'listed']);
  expect(rows.map(([, name]) => `${name}`).sort()).toEqual(names.sort());
  expect(await callEngine(engine, BREAKER_LIST)).toEqual([]);
  await engine.close();
});
