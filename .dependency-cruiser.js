// The layers of docs/architecture.md, which `make lint` checks. An import of a type counts like any other.

/** From the top down. A part imports only from lower layers, so the parts of one layer do not know each other. */
const LAYERS = [
  ['server/cli/'],
  ['server/index.ts'],
  ['server/start-server.ts'],
  ['server/config/'],
  ['server/doors/', 'server/embedded/', 'server/cluster/'],
  ['server/monitor/', 'server/commands/', 'server/journal/'],
  ['server/engine/'],
  ['server/keyspace/', 'server/access/'],
  ['server/log.ts', 'server/version.ts'],
  ['clients/', 'dashboard/'],
  ['protocol/', 'runtime/'],
];

const CLIENT = 'clients/typescript/src';
const CLIENT_LAYERS = [
  ['http/'],
  ['index.ts'],
  ['client.ts'],
  ['scope.ts'],
  ['services.ts'],
  ['jobs/', 'schedule/'],
  ['breaker/', 'limit/', 'lock/', 'channel/'],
  ['operator/'],
  ['data/', 'lease/', 'routing/'],
  ['transport/'],
].map((layer) => layer.map((part) => `${CLIENT}/${part}`));

const NODE_LAYERS = [
  ['cluster-engine.ts'],
  ['router.ts'],
  ['entry-task.ts'],
  [
    'request-order.ts',
    'scans.ts',
    'node-breakers.ts',
    'node-locks.ts',
    'node-status.ts',
    'rechecks.ts',
    'take-all.ts',
  ],
  ['deleter.ts'],
  ['forward/', 'jobs/'],
  ['state/'],
  ['operator/'],
  ['redis/', 'pending-request.ts'],
].map((layer) => layer.map((part) => `server/cluster/${part}`));

const TOOLS = ['bench/', 'examples/', 'scripts/', 'spec/'];
const IO_MODULES = '^(net|tls|http|https|fs|child_process|timers|perf_hooks)(/|$)';

const under = (...parts) => ({ path: parts.map((part) => `^${part.replaceAll('.', '\\.')}`) });
const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

function layerRules(layers) {
  return layers.flatMap((layer, depth) =>
    layer.flatMap((part) => {
      const others = [...layers.slice(0, depth).flat(), ...layer.filter((other) => other !== part)];
      const comment = `${part} may import only from the layers below it.`;
      return others.length === 0 ? [] : [forbid('layers', comment, under(part), under(...others))];
    }),
  );
}

export default {
  forbidden: [
    forbid('no-file-cycle', 'These files import each other.', {}, { circular: true }),
    {
      ...forbid('no-folder-cycle', 'These folders import each other.', {}, { circular: true }),
      scope: 'folder',
    },
    forbid('unresolved', 'This file does not exist.', {}, { couldNotResolve: true, path: '^\\.' }),
    ...[LAYERS, CLIENT_LAYERS, NODE_LAYERS].flatMap(layerRules),
    {
      name: 'no-layer',
      comment: 'Give this part a place in LAYERS.',
      severity: 'error',
      from: { path: '^server/', pathNot: under(...LAYERS.flat()).path },
      to: {},
    },
    forbid(
      'tools',
      'The product does not import its tests or tools.',
      under(...LAYERS.flat()),
      under(...TOOLS),
    ),
    forbid('client', 'Only the CLI uses the client.', { path: '^server/(?!cli/)' }, under('clients/')),
    forbid(
      'cli',
      'The CLI is an ordinary user of the client.',
      under('server/cli/'),
      under('server/engine/', 'server/keyspace/'),
    ),
    forbid(
      'doors',
      'A door reaches the data only through the engine.',
      under('server/doors/'),
      under('server/commands/', 'server/keyspace/'),
    ),
    forbid('no-io', 'This part does no I/O.', under('protocol/', 'server/commands/', 'server/keyspace/'), {
      dependencyTypes: ['core'],
      path: IO_MODULES,
    }),
    forbid(
      'no-dependency',
      "The client's main entry loads no package.",
      { ...under(CLIENT, 'protocol/', 'runtime/'), pathNot: `^${CLIENT}/http/` },
      { path: 'node_modules/' },
    ),
  ],
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules/|/?dist/' },
    exclude: { path: '\\.test\\.ts$' },
    enhancedResolveOptions: { exportsFields: ['exports'], conditionNames: ['import', 'node', 'default'] },
  },
};
