// A server and any number of nodes in the test's own process, on one engine.

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");
const { interface: Nodes } = require("rtpmesh/lib/node");
const { interface: Servers } = require("rtpmesh/lib/server");

const { cleanUp, defer } = require("../../support/cleanup");
const { startEngine, stopEngine } = require("../../support/engine");
const { until } = require("../../support/wait");

const ANY_PORT = "tcp://127.0.0.1:0";

const engineChannels = () => projectrtp.stats().channel.current;

/** After each test the server and the nodes go, and must leave no channel on the engine. */
function useOneProcess() {
  before(() => startEngine());
  afterEach(async () => {
    await Servers.destroy();
    await cleanUp();
    Nodes.destroy();
    await until(() => engineChannels() === 0, "the engine to have no channels");
  });
  after(stopEngine);
}

/** A logger that keeps its warnings. */
function keptLog() {
  const warnings = [];
  const warned = (pattern) => {
    return until(
      () => warnings.find((line) => pattern.test(line)),
      () => `${pattern} in [${warnings}]`,
    );
  };
  return { warnings, warned, info: () => {}, warn: (line) => warnings.push(line) };
}

/** The engine as one node sees it: with only its own channels, and `others` that it pretends to have. */
function engineShare({ ports = 100, others = 0 }) {
  let current = others;
  return {
    stats: () => ({ channel: { current, available: ports - current }, workercount: 1 }),
    async openchannel(params, listener) {
      const channel = await projectrtp.openchannel(params, listener);
      current += 1;
      channel.em.prependListener("all", ({ action }) => action === "close" && (current -= 1));
      return channel;
    },
  };
}

/** Makes a node that is not the process's current one. `started` is the promise of `start`. */
function makeNode(start, share = {}) {
  const nodes = Nodes.create(engineShare(share));
  const started = start(nodes);
  const node = nodes.get();
  Nodes.clean();
  defer(() => node.destroy());
  return { node, started };
}

function listeningNode(options, url = ANY_PORT) {
  return makeNode((nodes) => nodes.listen(url, options)).started;
}

function listeningServer(options, url = ANY_PORT) {
  return projectrtp.server.listen(url, options);
}

function stateOf({ instance }) {
  return projectrtp.server.nodes().find((node) => node.instance === instance)?.state;
}

function reaches(node, state) {
  return until(
    () => stateOf(node) === state,
    () => `the state ${state}, not ${stateOf(node)}`,
  );
}

/** A node that has dialled the server and is active. */
async function joinedNode({ port }, { ports, others, ...options } = {}) {
  const connect = (nodes) => nodes.connect(port, "127.0.0.1", options);
  const node = await makeNode(connect, { ports, others }).started;
  await reaches(node, "active");
  return node;
}

/** A server, and a node for each set of options. */
async function fleet(nodeOptions, serverOptions) {
  const [server, nodes] = [await listeningServer(serverOptions), []];
  for (const options of nodeOptions) nodes.push(await joinedNode(server, options));
  return { server, nodes };
}

/** Opens a channel, and keeps what its callback gets in `events`. */
async function openKeeping(params = {}) {
  const events = [];
  const channel = await projectrtp.openchannel(params, (event) => events.push(event));
  const event = (action) => until(() => events.find((got) => got.action === action), `a ${action} event`);
  return { channel, events, event };
}

async function openInTurn(count, params) {
  const channels = [];
  for (let i = 0; i < count; i++) channels.push(await projectrtp.openchannel(params));
  return channels;
}

function openAtOnce(count, params) {
  return Promise.all(Array.from({ length: count }, () => projectrtp.openchannel(params)));
}

/** How many of the channels each node has. */
function spread(channels, nodes) {
  return nodes.map(({ instance }) => channels.filter((got) => got.connection.instance === instance).length);
}

/** A channel opens on the node, and a command and its event make the round trip. */
async function expectServing(node) {
  const channel = await projectrtp.openchannel({ nodeinstance: node.instance });
  expect(channel.connection.instance).to.equal(node.instance);
  expect(await channel.close()).to.include({ action: "close", reason: "requested" });
}

module.exports = {
  engineChannels,
  expectServing,
  fleet,
  joinedNode,
  keptLog,
  listeningNode,
  listeningServer,
  makeNode,
  openAtOnce,
  openInTurn,
  openKeeping,
  reaches,
  spread,
  stateOf,
  useOneProcess,
};
