const { once } = require("node:events");
const { connect, createServer } = require("node:net");

const { defer } = require("../../../support/cleanup");

/** A TCP path that a test can break. */
class Proxy {
  /** The port that new connections are passed to. */
  target;

  #server = createServer((socket) => this.#accept(socket));
  #sockets = new Set();
  /** Sockets whose data, and whose closing, the other side never learns of. */
  #swallowed = new WeakSet();
  #held = [];
  #mode = "open";

  static async start(target) {
    const proxy = new Proxy();
    proxy.target = target;
    await once(proxy.#server.listen(0, "127.0.0.1"), "listening");
    defer(() => {
      proxy.cut();
      return once(proxy.#server.close(), "close");
    });
    return proxy;
  }

  get url() {
    return `tcp://127.0.0.1:${this.#server.address().port}`;
  }

  /** Closes every connection, and new ones as they come. */
  cut() {
    this.#mode = "cut";
    this.#held = [];
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Silences every connection for good. New ones wait, as they would for an answer to their SYN. */
  blackHole() {
    this.#mode = "hole";
    for (const socket of this.#sockets) this.#swallowed.add(socket);
  }

  restore() {
    this.#mode = "open";
    for (const socket of this.#held.splice(0)) if (!socket.destroyed) this.#pass(socket);
  }

  #accept(socket) {
    this.#track(socket);
    if (this.#mode === "cut") socket.destroy();
    else if (this.#mode === "hole") this.#held.push(socket);
    else this.#pass(socket);
  }

  #track(socket) {
    this.#sockets.add(socket);
    socket.on("close", () => this.#sockets.delete(socket));
    // Resets are the purpose here, and "close" follows each.
    return socket.on("error", () => {}).setNoDelay(true);
  }

  #pass(near) {
    const far = this.#track(connect(this.target, "127.0.0.1"));
    this.#forward(near, far);
    this.#forward(far, near);
  }

  #forward(from, to) {
    from.on("data", (chunk) => this.#swallowed.has(from) || to.write(chunk));
    from.on("close", () => this.#swallowed.has(from) || to.end());
  }
}

module.exports = { Proxy };
