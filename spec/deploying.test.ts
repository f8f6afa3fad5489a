// Starts the real server as each sample of docs/deploying.md would, with no systemd, Docker or Kubernetes.
// Each sample is first read into the same few facts. Its paths and ports are then moved to this test's own.
import { once } from 'node:events';
import fs from 'node:fs';
import { get } from 'node:http';
import { dirname, join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { freePorts } from '../scripts/free-ports.js';
import { samplesIn } from '../scripts/samples.js';
import { tempDir } from './support/disk.js';
import { run, start } from './support/processes.js';
import { redisServer } from './support/resp.js';
import { clientOf } from './support/sandbox.js';

const PAGE = fs.readFileSync('docs/deploying.md', 'utf8');
const PASSWORD = 'from-the-file';
const [SIDER_PORT, RESP_PORT, HTTP_PORT] = [7963, 7964, 7965];

const [[COMPOSE], ONE_SERVER, NODES] = samplesIn(PAGE, 'yaml').map((text) =>
  parseAllDocuments(text).map((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS();
  }),
);

const wordsOf = (line) => [...line.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => quoted ?? word);
const variablesOf = (assignments) => Object.fromEntries(assignments.map((each) => each.split(/=(.*)/, 2)));
/** The rest of each line that starts in this way. */
const linesAfter = (start, text) =>
  text.split('\n').flatMap((line) => (line.startsWith(start) ? [line.slice(start.length)] : []));

function image() {
  const lastStage = fs
    .readFileSync('Dockerfile', 'utf8')
    .split(/^FROM /m)
    .at(-1);
  const listIn = (instruction) => JSON.parse(/\[.*\]/.exec(linesAfter(`${instruction} `, lastStage)[0])[0]);
  return {
    env: variablesOf(linesAfter('ENV ', lastStage).flatMap(wordsOf)),
    user: linesAfter('USER ', lastStage)[0],
    entrypoint: listIn('ENTRYPOINT'),
    args: listIn('CMD'),
    healthCommand: listIn('HEALTHCHECK'),
  };
}

function systemdUnit() {
  const setting = (name) => linesAfter(`${name}=`, samplesIn(PAGE, 'ini')[0]);
  const [, passwordFile] = /\/dev\/stdin (\/etc\/\S+)/.exec(PAGE);
  return {
    command: wordsOf(setting('ExecStart')[0]),
    env: variablesOf(setting('Environment')),
    volumes: setting('StateDirectory').map((name) => `/var/lib/${name}`),
    passwordFile,
    healthCommand: wordsOf(setting('ExecStartPost')[0]),
    backupCommand: wordsOf(/^\/opt\/sider\/bin\/sider backup .*/m.exec(PAGE)[0]),
    hostName: 'localhost',
  };
}

function composeService() {
  const [[name, service]] = Object.entries(COMPOSE.services);
  const { env, entrypoint, args, healthCommand } = image();
  expect(Object.keys(COMPOSE.secrets)).toEqual(service.secrets);
  return {
    command: [...(service.entrypoint ?? entrypoint), ...(service.command ?? args)],
    env: { ...env, ...service.environment },
    volumes: service.volumes.map((volume) => volume.split(':')[1]),
    passwordFile: `/run/secrets/${service.secrets[0]}`,
    healthCommand,
    backupCommand: wordsOf(linesAfter(`docker compose exec ${name} `, PAGE)[0]),
    hostName: name,
  };
}

/** What Kubernetes adds to a pod's environment for each Service, unless the pod opts out. */
function serviceLinks(names) {
  return Object.fromEntries(
    names.map((name) => [`${name.toUpperCase().replaceAll('-', '_')}_PORT`, 'tcp://127.0.0.1:1']),
  );
}

/** `secrets` has the values that the pod takes as variables, by the Secret's name and key. */
function kubernetesPod(resources, secrets = {}) {
  const [service] = resources;
  const { template, volumeClaimTemplates = [] } = resources.at(-1).spec;
  const { containers, volumes, securityContext, enableServiceLinks = true } = template.spec;
  const [container] = containers;
  const { env, user, entrypoint, args } = image();
  const mountOf = ({ name }) => container.volumeMounts.find((mount) => mount.name === name).mountPath;
  const valueOf = ({ value, valueFrom }) =>
    value ?? secrets[valueFrom.secretKeyRef.name][valueFrom.secretKeyRef.key];
  const probes = ['startupProbe', 'readinessProbe', 'livenessProbe'].filter((name) => name in container);
  const targetOf = ({ path, port }) => ({
    path,
    port: container.ports.find(({ name }) => name === port).containerPort,
  });

  expect(service.spec.selector).toEqual(template.metadata.labels);
  expect(service.spec.ports.map(({ port }) => port)).toEqual([SIDER_PORT, RESP_PORT, HTTP_PORT]);
  // Under runAsNonRoot, Kubernetes refuses an image whose user is a name.
  expect([securityContext.runAsNonRoot, user]).toEqual([true, expect.stringMatching(/^[1-9]\d*:\d+$/)]);
  return {
    command: [...(container.command ?? entrypoint), ...(container.args ?? args)],
    env: {
      ...env,
      ...(enableServiceLinks && serviceLinks([service.metadata.name, 'sider-http', 'sider-resp'])),
      ...Object.fromEntries(container.env.map((variable) => [variable.name, valueOf(variable)])),
    },
    volumes: volumeClaimTemplates.map(({ metadata }) => mountOf(metadata)),
    passwordFile: `${mountOf(volumes.find(({ secret }) => secret?.secretName === 'sider'))}/password`,
    probes: Object.fromEntries(probes.map((name) => [name, targetOf(container[name].httpGet)])),
    backupCommand: wordsOf(linesAfter('kubectl exec sider-0 -- ', PAGE)[0]),
    hostName: service.metadata.name,
  };
}

/** Gives a deployment a temporary root directory and loopback ports, and returns the means to run it there. */
async function install({ command, env, volumes, passwordFile }) {
  const root = tempDir();
  const [port, respPort, httpPort] = await freePorts(3);
  const ports = { [SIDER_PORT]: port, [RESP_PORT]: respPort, [HTTP_PORT]: httpPort };
  const relocate = (text) =>
    text
      .replace(/^\/(?=(data|etc|root|run|var)\b)/, `${root}/`)
      .replaceAll('/usr/bin/node', process.execPath)
      .replace(/\/(opt\/sider|app)\/bin/g, resolve('bin'))
      .replace('$PATH', process.env.PATH);

  for (const dir of [...volumes, dirname(passwordFile), '/root'])
    fs.mkdirSync(relocate(dir), { recursive: true });
  fs.writeFileSync(relocate(passwordFile), `${PASSWORD}\n`);
  // A config file has the lowest priority, so it hides no flag or variable of the sample.
  fs.writeFileSync(join(root, 'ports.json'), JSON.stringify({ port, respPort, httpPort }));
  expect(env.SIDER_HOST).toBe('0.0.0.0');
  const localEnv = {
    ...Object.fromEntries(Object.entries(env).map(([name, value]) => [name, relocate(value)])),
    SIDER_HOST: '127.0.0.1',
    SIDER_CONFIG: join(root, 'ports.json'),
    SIDER_URL: `sider://127.0.0.1:${port}`,
  };

  return {
    url: localEnv.SIDER_URL,
    volumes: volumes.map(relocate),
    async serve() {
      const [program, ...args] = command.map(relocate);
      const server = start(program, args, { env: localEnv });
      await expect.poll(() => server.stdout + server.stderr).not.toBe('');
      expect(server.stderr).toBe('');
      await server.prints(/listening.*\n/);
      return server;
    },
    exec(words, moreEnv = {}) {
      const [program, ...args] = words.map(relocate);
      return run(program, args, { env: { ...localEnv, ...moreEnv } });
    },
    async statusOf({ path, port }, headers = {}) {
      const request = get({ host: '127.0.0.1', port: ports[port], path, headers, agent: false });
      const [response] = await once(request, 'response');
      return response.resume().statusCode;
    },
  };
}

async function expectHealthyAndGuarded({ healthCommand, probes = {}, hostName }, machine, server) {
  if (healthCommand) {
    const health = await machine.exec(healthCommand, { MAINPID: `${server.child.pid}` });
    expect(health).toMatchObject({ code: 0, stdout: 'ready\n' });
  }
  for (const probe of Object.values(probes)) await expect.poll(() => machine.statusOf(probe)).toBe(200);

  const metrics = { path: '/metrics', port: HTTP_PORT };
  const host = `${hostName}:${HTTP_PORT}`;
  expect(await machine.statusOf(metrics, { host })).toBe(401);
  expect(await machine.statusOf(metrics, { host, authorization: `Bearer ${PASSWORD}` })).toBe(200);
}

async function countLogin({ url }) {
  const sider = clientOf(url, { password: PASSWORD });
  const total = await sider.scope('shop').count('logins');
  await sider.close();
  return total;
}

async function stop(server) {
  server.child.kill('SIGTERM');
  expect(await server.done).toMatchObject({ code: 0, stderr: '' });
}

test.for([
  ['the systemd unit', systemdUnit],
  ['the Compose file', composeService],
  ['the StatefulSet', () => kubernetesPod(ONE_SERVER)],
])('%s starts a healthy server that needs its password, and keeps its data', async ([, read]) => {
  const deployment = read();
  const machine = await install(deployment);
  const server = await machine.serve();
  await expectHealthyAndGuarded(deployment, machine, server);
  expect(await countLogin(machine)).toBe(1);
  expect(await machine.exec(deployment.backupCommand)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^1 entr/),
  });
  await stop(server);
  expect(fs.readdirSync(machine.volumes[0])).toContain('journal-000001.sider');

  await machine.serve();
  expect(await countLogin(machine)).toBe(2);
});

test('the systemd unit stops waiting for a server that has exited', async () => {
  const unit = systemdUnit();
  const machine = await install(unit);
  const exited = start('true', []);
  await exited.done;
  expect(await machine.exec(unit.healthCommand, { MAINPID: `${exited.child.pid}` })).toMatchObject({
    code: 1,
  });
});

test('the Deployment starts a node, which is alive but not ready once Redis has stopped', async (context) => {
  const redis = await redisServer(context, ['--requirepass', 'of-redis']);
  const pod = kubernetesPod(NODES, { 'sider-engine': { url: `redis://:of-redis@127.0.0.1:${redis.port}` } });
  const machine = await install(pod);
  const node = await machine.serve();
  await expectHealthyAndGuarded(pod, machine, node);
  expect(await countLogin(machine)).toBe(1);

  redis.child.kill('SIGKILL');
  await expect.poll(() => machine.statusOf(pod.probes.readinessProbe)).toBe(503);
  expect(await machine.statusOf(pod.probes.livenessProbe)).toBe(200);
  await stop(node);
});
