const { spawn } = require("node:child_process");
const { EventEmitter, once } = require("node:events");

const { defer } = require("./cleanup");
const { ENGINE_DEFAULTS, expectBackEnd } = require("./engine");
const { portRanges } = require("./ports");

const CHANNEL_METHODS = ["close", "echo", "mix", "play", "record", "stats"];

/** An engine in a process of its own, which a test can limit or kill. Every method returns a promise. */
class ChildEngine {
  #child;
  #exited;
  #calls = new Map();
  #callsMade = 0;
  #emitters = new Map();

  /** `ulimit` is the arguments of the shell command of that name. */
  static async start({ ulimit } = {}) {
    const engine = new ChildEngine(ulimit);
    defer(() => engine.kill());
    await engine.#call(undefined, "run", [{ ...ENGINE_DEFAULTS, ports: (await portRanges()).child }]);
    expectBackEnd((await engine.stats()).io);
    return engine;
  }

  constructor(ulimit) {
    const script = `${ulimit ? `ulimit ${ulimit} && ` : ""}exec "$0" "$1"`;
    const args = ["-c", script, process.execPath, require.resolve("./child-engine-main")];
    // Pipes, because a limit on file size would also apply to output redirected to a file.
    this.#child = spawn("sh", args, { stdio: ["ignore", "ignore", "pipe", "ipc"] });
    this.#child.stderr.pipe(process.stderr);
    this.#child.on("message", (message) => this.#receive(message));
    this.#exited = once(this.#child, "exit").then(() => this.#abandonChannels());
  }

  stats() {
    return this.#call(undefined, "stats", []);
  }

  /** Resolves when its event loop runs again. */
  block(ms) {
    return this.#call(undefined, "block", [ms]);
  }

  async openchannel(params, listener) {
    const { uuid, local } = await this.#call(undefined, "openchannel", [params]);
    const channel = { uuid, local, em: new EventEmitter(), toJSON: () => ({ uuid }) };
    for (const method of CHANNEL_METHODS) channel[method] = (...args) => this.#call(uuid, method, args);
    if (listener) channel.em.on("all", listener);
    this.#emitters.set(uuid, channel.em);
    return channel;
  }

  kill() {
    this.#child.kill("SIGKILL");
    return this.#exited;
  }

  #call(uuid, method, args) {
    const id = ++this.#callsMade;
    this.#child.send({ id, uuid, method, args });
    return new Promise((resolve, reject) => this.#calls.set(id, { resolve, reject }));
  }

  #receive({ id, result, error, uuid, event }) {
    if (event) {
      this.#emitters.get(uuid).emit("all", event);
      this.#emitters.get(uuid).emit(event.action, event);
    } else if (error) this.#calls.get(id).reject(new Error(error));
    else this.#calls.get(id).resolve(result);
  }

  #abandonChannels() {
    for (const em of this.#emitters.values()) em.emit("close");
    for (const { reject } of this.#calls.values()) reject(new Error("the engine's process has gone"));
  }
}

module.exports = { ChildEngine };
