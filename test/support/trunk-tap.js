// Stands on the path of a fleet's trunks. The nodes bind 127.0.0.1 and advertise the tap's address, where
// the tap holds the twin of each of their ports.

const { expect } = require("chai");

const { defer } = require("./cleanup");
const { tryBind } = require("./ports");

const NODE_ADDRESS = "127.0.0.1";
const TAP_ADDRESS = "127.0.0.2";

/** For `useFleet`. */
const TAPPED = { bind: NODE_ADDRESS, privateaddress: TAP_ADDRESS };

class TrunkTap {
  /** Every datagram that a node has sent, as `{ raw, from, to }` with the ports. */
  seen = [];
  /** Gives the datagrams to deliver in place of one. */
  alter = (raw) => [raw];

  #sockets = new Map();

  static async open(nodes) {
    const tap = new TrunkTap();
    for (const { ports } of nodes) {
      for (let port = ports.start; port < ports.end; port += 2) await tap.#hold(port);
    }
    return tap;
  }

  /** Sends a datagram along the path of one that was seen. */
  deliver(raw, { from, to }) {
    this.#sockets.get(from)?.send(raw, to, NODE_ADDRESS);
  }

  async #hold(to) {
    const socket = await tryBind(to, TAP_ADDRESS);
    expect(socket, `a socket on ${TAP_ADDRESS}:${to}`).to.not.equal(undefined);
    this.#sockets.set(to, socket);
    defer(() => this.#sockets.delete(to) && new Promise((resolve) => socket.close(resolve)));
    socket.on("message", (raw, { port: from }) => {
      this.seen.push({ raw, from, to });
      for (const datagram of this.alter(raw)) this.deliver(datagram, { from, to });
    });
  }
}

module.exports = { TAPPED, TrunkTap };
