const { isIPv6 } = require("node:net");

const { defer } = require("./cleanup");
const { bindPeerSocket, tryBind } = require("./ports");
const { until } = require("./wait");

/** RFC 7983 §7 and RFC 5761 §4. */
function kindOf([first, second]) {
  if (first <= 3) return "stun";
  if (first >= 20 && first <= 63) return "dtls";
  if (first >> 6 !== 2) return "unknown";
  return second >= 192 && second <= 223 ? "rtcp" : "rtp";
}

/** A pair of ports that faces a channel's pair. A `component` is 0 for the RTP port and 1 for the one above. */
class Wire {
  /** All that has come, each with `raw`, `kind`, `component`, `from` and `at` (ms). */
  datagrams = [];
  onDatagram = () => {};

  #sockets;
  #target;
  #closed = false;

  static async open(address = "127.0.0.1") {
    const even = await bindPeerSocket(address);
    defer(() => new Promise((resolve) => even.close(resolve)));
    const odd = await tryBind(even.address().port + 1, address);
    if (!odd) throw new Error("the port above a peer's is taken");
    defer(() => new Promise((resolve) => odd.close(resolve)));
    return new Wire([even, odd]);
  }

  constructor(sockets) {
    this.#sockets = sockets;
    const { address, port } = sockets[0].address();
    this.endpoint = { address, port };
    defer(() => (this.#closed = true));
    sockets.forEach((socket, component) => {
      socket.on("message", (raw, from) => {
        const datagram = { raw, kind: kindOf(raw), component, from, at: performance.now() };
        this.datagrams.push(datagram);
        this.onDatagram(datagram);
      });
    });
  }

  aimAt(channel, address = isIPv6(this.endpoint.address) ? "::1" : "127.0.0.1") {
    this.#target = { address, port: channel.local.port };
    return this;
  }

  send(raw, component = 0) {
    if (!this.#closed)
      this.#sockets[component].send(raw, this.#target.port + component, this.#target.address);
  }

  of(...kinds) {
    return this.datagrams.filter(({ kind }) => kinds.includes(kind));
  }

  /** Resolves with all datagrams of a kind, once there are at least `count`. */
  async waitFor(count, kind) {
    const progress = () => `${count} ${kind} datagrams; ${this.of(kind).length} came`;
    await until(() => this.of(kind).length >= count, progress);
    return this.of(kind);
  }
}

module.exports = { Wire, kindOf };
