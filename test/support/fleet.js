// A server in the test's process, and nodes in processes of their own.

const { fork } = require("node:child_process");
const { once } = require("node:events");

const { projectrtp } = require("rtpmesh");

const { cleanUp } = require("./cleanup");
const { ENGINE_DEFAULTS, expectBackEnd } = require("./engine");
const { portRanges } = require("./ports");
const { NODE_OPTIONS } = require("./remote");
const { until } = require("./wait");

const PAIRS_A_NODE = 16;

class FleetNode {
  #child;
  #exited;

  constructor(settings) {
    this.ports = settings.engine.ports;
    this.#child = fork(require.resolve("./fleet-node-main"), [JSON.stringify(settings)], { execArgv: [] });
    this.#exited = once(this.#child, "exit");
  }

  async ready() {
    const { instance, io } = await this.#reply();
    expectBackEnd(io);
    this.instance = instance;
    const isActive = (node) => node.instance === instance && node.state === "active";
    await until(() => projectrtp.server.nodes().some(isActive), "the node to be active");
  }

  /** The options that put a leg on this node. */
  at(options = {}) {
    return { ...options, nodeinstance: this.instance };
  }

  /** Its engine's own counts, in which a trunk's end is a channel. */
  counts() {
    this.#child.send("counts");
    return this.#reply();
  }

  kill() {
    this.#child.kill("SIGKILL");
    return this.#exited;
  }

  async #reply() {
    const gone = this.#exited.then(() => Promise.reject(new Error("the node's process has gone")));
    return (await Promise.race([once(this.#child, "message"), gone]))[0];
  }
}

/** Waits until each node has so many channels and trunk ends, and all its other ports are free. */
async function expectInUse(nodes, expected) {
  let counts;
  const matches = ({ current, available }, i) =>
    current === expected[i] && available === PAIRS_A_NODE - current;
  await until(
    async () => (counts = await Promise.all(nodes.map((node) => node.counts()))).every(matches),
    () => `${expected} in use; the counts are ${JSON.stringify(counts)}`,
  );
}

/**
 * Runs up to three nodes for the enclosing suite, on TCP and WebSocket in turn, and gives an array that
 * will hold them. No test may leave a port in use.
 */
function useFleet(count, { bind, privateaddress } = {}) {
  const nodes = [];

  before(async () => {
    const { start } = (await portRanges()).child;
    for (let i = 0; i < count; i++) {
      const host = `${i % 2 === 0 ? "tcp" : "ws"}://127.0.0.1`;
      const url = `${host}:${(await projectrtp.server.listen(`${host}:0`)).port}`;
      const ports = { start: start + 2 * PAIRS_A_NODE * i, end: start + 2 * PAIRS_A_NODE * (i + 1) };
      const engine = { ...ENGINE_DEFAULTS, ports, bind };
      nodes.push(new FleetNode({ engine, url, privateaddress, options: NODE_OPTIONS }));
    }
    await Promise.all(nodes.map((node) => node.ready()));
  });
  afterEach(async () => {
    await cleanUp();
    await expectInUse(nodes, Array(count).fill(0));
  });
  after(async function () {
    // How soon a killed process is gone is up to the machine, and is not what these suites test.
    this.timeout(120_000);
    await projectrtp.shutdown();
    await Promise.all(nodes.map((node) => node.kill()));
  });

  return nodes;
}

module.exports = { expectInUse, useFleet };
