const { fork } = require("node:child_process");
const { EventEmitter, once } = require("node:events");

const { defer } = require("../../../support/cleanup");
const { portRanges } = require("../../../support/ports");
const { until } = require("../../../support/wait");

const PORTS_PER_NODE = 40;
let nodesStarted = 0;

/** One of the two scripts beside this file, running until the end of the test. */
class ClusterProcess {
  /** All that it has sent. */
  messages = [];

  #child;
  #requests = 0;

  constructor(script, config) {
    // Events hold dates, which JSON would turn into strings.
    const options = { execArgv: [], serialization: "advanced" };
    this.#child = fork(require.resolve(script), [JSON.stringify(config)], options);
    this.#child.on("message", (message) => this.receive(message));
    const exited = once(this.#child, "exit");
    defer(() => {
      this.signal("SIGKILL");
      return exited;
    });
  }

  get running() {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  receive(message) {
    this.messages.push(message);
  }

  async started() {
    const { started } = await until(() => this.messages.find((each) => each.started), "a process", 15_000);
    return Object.assign(this, started);
  }

  async request(method, ...args) {
    const id = ++this.#requests;
    this.#child.send({ id, method, args });
    return (await until(() => this.messages.find((each) => each.id === id), `the reply to ${method}`)).result;
  }

  signal(name) {
    this.#child.kill(name);
  }

  /** Resolves with the exit code, or the signal that ended it. */
  async exit() {
    await until(() => !this.running, "the process to exit", 15_000);
    return this.#child.exitCode ?? this.#child.signalCode;
  }

  kill() {
    this.signal("SIGKILL");
    return this.exit();
  }
}

class NodeProcess extends ClusterProcess {
  /** It dials `connect`, or listens if there is none. SIGTERM drains it for at most `drainMs`. */
  static async start({ connect, drainMs } = {}) {
    // This process runs no engine, so its nodes share both ranges.
    const { engine, child } = await portRanges();
    const slices = Math.floor((child.end - engine.start) / PORTS_PER_NODE);
    const start = engine.start + PORTS_PER_NODE * (nodesStarted++ % slices);
    const ports = { start, end: start + PORTS_PER_NODE };
    return new NodeProcess("./node-main", { ports, connect, drainMs }).started();
  }

  /** The reasons for which its channels have closed. */
  get closes() {
    return this.messages.flatMap(({ event }) => event?.reason ?? []);
  }

  get warnings() {
    return this.messages.flatMap(({ warning }) => warning ?? []);
  }

  /** `status()` and `ready`. */
  status() {
    return this.request("status");
  }

  /** Resolves once it has `count` channels, trunk ends included. */
  async carries(count) {
    let current;
    const reached = async () => (current = (await this.status()).channel.current) === count;
    await until(reached, () => `a node to have ${count} channels; it has ${current}`);
  }
}

/** It can be a leg's `opener`. */
class ServerProcess extends ClusterProcess {
  #emitters = new Map();

  /** It dials the URLs in `dial`, or listens if there are none. */
  static start(options) {
    return new ServerProcess("./server-main", options).started();
  }

  receive(message) {
    super.receive(message);
    this.#emitters.get(message.uuid)?.emit("all", message.event);
  }

  async hasActive(count) {
    const active = async () => (await this.request("nodes")).filter(({ state }) => state === "active");
    await until(async () => (await active()).length === count, `${count} active nodes`);
  }

  async openchannel(params, listener) {
    const channel = await this.request("open", params);
    const em = new EventEmitter().on("all", listener);
    this.#emitters.set(channel.uuid, em);
    const mix = (other) => this.request("mix", channel.uuid, other.uuid);
    // Only the clean-up closes these, and it goes on to end the node.
    return { ...channel, em, mix, close: () => setImmediate(() => em.emit("close")) };
  }
}

module.exports = { NodeProcess, ServerProcess };
