import { times } from './fleet.js';

export const ALGORITHMS = ['gcra', 'sliding', 'fixed'];

/** Makes the calls all at once, and returns how many were allowed. */
export async function admitted(count, take) {
  return (await Promise.all(times(count, take))).filter(({ allowed }) => allowed).length;
}

/** Makes the calls one after another, and returns how many were allowed. */
export async function admittedInTurn(count, take) {
  let sum = 0;
  for (let call = 0; call < count; call++) sum += Number((await take(call)).allowed);
  return sum;
}

/** Returns the server's counts of decisions, such as `{ 'api refused': 3 }`. Its HTTP port must be open. */
export async function decisionCounts(server) {
  const text = await (await fetch(`${server.httpUrl}metrics`)).text();
  const rows = text.matchAll(/^sider_limit_decisions_total\{.*limiter="(.*?)",result="(\w+)"\} (\d+)$/gm);
  return Object.fromEntries([...rows].map(([, name, result, count]) => [`${name} ${result}`, Number(count)]));
}
