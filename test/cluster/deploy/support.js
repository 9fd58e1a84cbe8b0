// Node programs as processes, this process as their server, and loopback HTTP mocks.

const { spawn } = require("node:child_process");
const { once } = require("node:events");
const { mkdirSync } = require("node:fs");
const { createServer } = require("node:http");
const path = require("node:path");

const { projectrtp } = require("rtpmesh");

const { PCMU, Phone } = require("../../../examples/phone");
const { defer } = require("../../support/cleanup");
const { tempPath } = require("../../support/files");
const { portRanges } = require("../../support/ports");
const { ROOT } = require("../../support/programs");
const { until } = require("../../support/wait");

/** Starting a process is slow while other test files start theirs. */
const START_MS = 20_000;

/** `exited` resolves with the exit code, once the output is complete. Only `env` reaches the process. */
function launch([program, ...args], env = {}, options = {}) {
  const child = spawn(program, args, { cwd: ROOT, env, stdio: ["ignore", "pipe", "pipe"], ...options });
  const exited = once(child, "close").then(([code, signal]) => code ?? signal);
  const started = { child, output: "", exited };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (started.output += text));
  defer(() => child.kill("SIGKILL") && started.exited);

  started.said = (pattern) => {
    return until(
      () => pattern.exec(started.output),
      () => `${pattern} in:\n${started.output}`,
      START_MS,
    );
  };
  started.healthPort = async () => (await started.said(/health checks on http:\/\/127\.0\.0\.1:(\d+)/))[1];
  started.probe = async (url, init) => {
    const response = await fetch(`http://127.0.0.1:${await started.healthPort()}${url}`, init);
    await response.text();
    return response.status;
  };
  return started;
}

function rtpmesh(args, env) {
  const { bin } = require("rtpmesh/package.json");
  return launch([process.execPath, path.join(ROOT, bin.rtpmesh), ...args], env);
}

function tempDirectory() {
  const directory = tempPath("media");
  mkdirSync(directory);
  return directory;
}

/** The first and last of ten ports that are this process's to give away. */
async function nodePorts() {
  const { start } = (await portRanges()).child;
  return [start, start + 9];
}

/** Starts an example with a media root of its own. */
async function example(name, env, args) {
  const media = env.MEDIAROOT ?? tempDirectory();
  const defaults = { HEALTH: "0", BIND: "127.0.0.1", WORKERS: "1", MEDIAROOT: media };
  const command = [process.execPath, "--require", "tsx/cjs", `examples/${name}.ts`];
  const started = launch([...command, ...(args ?? (await nodePorts()))], { ...defaults, ...env });
  return Object.assign(started, { media });
}

async function startServer(options, url = "tcp://127.0.0.1:0") {
  const server = await projectrtp.server.listen(url, options);
  defer(() => server.destroy());
  return server;
}

function nodeIn(state, started) {
  const find = () => projectrtp.server.nodes().find((node) => node.state === state);
  return until(find, () => `a node that is ${state}:\n${started.output}`, START_MS);
}

/** `next(action, event)` takes the oldest such event, waiting for it if need be. */
async function call() {
  const phone = await Phone.open(PCMU);
  defer(() => phone.hangUp());
  const channel = await projectrtp.openchannel({ remote: phone.offer });
  const events = [];
  for (const name of ["all", "warning"]) channel.em.on(name, (event) => events.push(event));
  void phone.call("127.0.0.1", channel.local.port);
  const next = async (action, start = "") => {
    const matches = (event) => event.action === action && (event.event ?? "").startsWith(start);
    const found = await until(
      () => events.find(matches),
      () => `${action} in ${JSON.stringify(events)}`,
    );
    return events.splice(events.indexOf(found), 1)[0];
  };
  return { phone, channel, next };
}

/** `requests` gains "METHOD /path" for each request. */
async function mockHttp(handler) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(`${request.method} ${request.url}`);
    handler(request, response);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  defer(() => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

module.exports = { call, example, launch, mockHttp, nodeIn, nodePorts, rtpmesh, startServer, tempDirectory };
