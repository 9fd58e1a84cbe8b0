// This process as the control server of node processes.

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { Pacer, join } = require("../../../../examples/phone");
const { expectMixMinus, expectSamples, framesWithTone, noise } = require("../../../support/audio");
const { defer } = require("../../../support/cleanup");
const { openMix } = require("../../../support/leg");
const { STALL_MS, until } = require("../../../support/wait");
const { NodeProcess } = require("./processes");
const { Proxy } = require("./proxy");

/** How soon a silent peer must be found. */
const DETECTION_MS = 5000 + STALL_MS;
const DIALLERS = ["node", "server"];
const TONES = [400, 700, 1100, 1700];

function configureServer(options) {
  const server = projectrtp.server.configure(options);
  defer(() => server.destroy());
  return server;
}

function stateOf({ instance }) {
  return projectrtp.server.nodes().find((node) => node.instance === instance)?.state;
}

function reaches(node, state) {
  const progress = () => `a node to be ${state}; it is ${stateOf(node)}`;
  return until(() => stateOf(node) === state, progress);
}

/** Starts a node that dials the listening server. */
async function joinNode(options) {
  const connect = `tcp://127.0.0.1:${projectrtp.server.get().port}`;
  const node = await NodeProcess.start({ connect, ...options });
  await reaches(node, "active");
  return node;
}

async function startFleet(count, { drainMs, ...options } = {}) {
  configureServer(options);
  await projectrtp.server.listen("tcp://127.0.0.1:0");
  return Promise.all(Array.from({ length: count }, () => joinNode({ drainMs })));
}

/** Starts a server and one node, with a proxy between them. */
async function startProxied(dialler, options) {
  const server = configureServer(options);
  const proxy = await Proxy.start();
  if (dialler === "node") proxy.target = (await projectrtp.server.listen("tcp://127.0.0.1:0")).port;
  const node = await NodeProcess.start(dialler === "node" ? { connect: proxy.url } : {});
  if (dialler === "server") {
    proxy.target = node.port;
    projectrtp.server.addnode({ url: proxy.url });
  }
  await reaches(node, "active");
  return { server, node, proxy };
}

/** Mixes a leg on each of `nodes`. */
function mixOn(nodes, opener) {
  return openMix(...nodes.map(({ instance }) => ({ nodeinstance: instance, opener })));
}

function closesOf({ log }) {
  return log.filter((summary) => summary.startsWith("close"));
}

/** Gives `send` new noise every 20 ms. The result stops it, and resolves with all that was sent. */
function keepSending(send) {
  const frames = [];
  let stopped = false;
  const sending = (async () => {
    for (const pacer = new Pacer(); !stopped; await pacer.wait(20)) {
      frames.push(noise(20, frames.length + 1));
      send(frames.at(-1));
    }
  })();
  const stop = async () => {
    stopped = true;
    await sending;
    return join(frames);
  };
  defer(stop);
  return stop;
}

function keepTalking({ peer }) {
  return keepSending((frame) => peer.send(peer.packetize(frame)));
}

/** Expects all that a bridged leg has heard to be exactly `said`. */
async function expectHeard({ peer }, said) {
  await peer.waitFor(said.length / 160);
  expectSamples(peer.heard, said);
}

/** Waits for trunks that are being made anew, then expects each leg to hear every tone but its own. */
async function expectRejoined(legs, tones) {
  for (const [index, { peer }] of legs.entries()) {
    const hearsAll = async () => {
      const heard = await peer.listen(20);
      return tones.every((hertz, i) => i === index || framesWithTone(heard, 8000, hertz)[0]);
    };
    await until(hearsAll, `member ${index} to hear the others`);
  }
  await expectMixMinus(legs, tones);
}

function expectFoundSince(start) {
  expect(performance.now() - start, "ms until the fault was found").to.be.below(DETECTION_MS);
}

module.exports = {
  DIALLERS,
  TONES,
  closesOf,
  configureServer,
  expectFoundSince,
  expectHeard,
  expectRejoined,
  joinNode,
  keepSending,
  keepTalking,
  mixOn,
  reaches,
  startFleet,
  startProxied,
  stateOf,
};
