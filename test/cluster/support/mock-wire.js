// One end of a control link, with framing of its own so that it shares no mistake with the library.

const { once } = require("node:events");
const net = require("node:net");

const { pack, unpack } = require("msgpackr");

const { defer } = require("../../support/cleanup");
const { until } = require("../../support/wait");

const KIND = { plain: 0, handshake: 1, signal: 2, control: 3, audio: 4 };

function header(kind, length) {
  return Buffer.from([0x33, kind, length >> 16, (length >> 8) & 0xff, length & 0xff]);
}

/** A frame with any body at all. */
function rawFrame(kind, body) {
  return Buffer.concat([header(kind, Buffer.byteLength(body)), Buffer.from(body)]);
}

function frame(message, kind = KIND.plain) {
  return rawFrame(kind, kind <= KIND.handshake ? JSON.stringify(message) : pack(message));
}

/** The whole frames at the start of `bytes`, and what is left. */
function splitFrames(bytes) {
  const frames = [];
  while (bytes.length >= 5 && bytes.length >= 5 + bytes.readUIntBE(2, 3)) {
    const [kind, body] = [bytes[1], bytes.subarray(5, 5 + bytes.readUIntBE(2, 3))];
    const message = kind <= KIND.handshake ? JSON.parse(body) : unpack(body);
    frames.push({ head: [...bytes.subarray(0, 3)], kind, body, message });
    bytes = bytes.subarray(5 + body.length);
  }
  return { frames, rest: bytes };
}

class Wire {
  frames = [];
  closed = false;
  onFrame = () => {};
  #taken = new Set();

  constructor(socket) {
    this.socket = socket.setNoDelay(true);
    let buffered = Buffer.alloc(0);
    socket.on("data", (chunk) => {
      const { frames, rest } = splitFrames(Buffer.concat([buffered, chunk]));
      buffered = rest;
      for (const received of frames) {
        this.frames.push(received);
        this.onFrame(received);
      }
    });
    socket.on("error", () => {}).on("close", () => (this.closed = true));
    defer(() => socket.destroy());
  }

  get messages() {
    return this.frames.map(({ message }) => message);
  }

  send(message, kind) {
    this.socket.write(frame(message, kind));
  }

  /** The first message that `matches` and has not been taken before. */
  async take(matches = () => true) {
    const find = () => this.frames.find((got) => !this.#taken.has(got) && matches(got.message, got.kind));
    const found = await until(find, () => `${matches}, among ${JSON.stringify(this.messages).slice(-1500)}`);
    this.#taken.add(found);
    return found.message;
  }

  ended(timeoutMs) {
    return until(() => this.closed, "the link to end", timeoutMs);
  }
}

async function dialWire(port, localAddress) {
  const socket = net.connect({ host: "127.0.0.1", port, localAddress });
  await once(socket, "connect");
  return new Wire(socket);
}

/** A TCP listener that lasts until the end of the test. */
async function listenTcp(onSocket, port = 0, host = "127.0.0.1") {
  const server = net.createServer(onSocket);
  await once(server.listen(port, host), "listening");
  defer(() => void server.close());
  return server;
}

/** Collects a wire for each connection. */
async function listenWires(onWire = () => {}) {
  const wires = [];
  const server = await listenTcp((socket) => {
    wires.push(new Wire(socket));
    onWire(wires.at(-1));
  });
  const wire = (index) => until(() => wires[index], `connection ${index}`);
  return { port: server.address().port, wires, wire };
}

/** Passes each connection on to the next of `ports` in turn, and keeps what went each way. */
async function relayTo(ports) {
  const [links, sockets] = [[], []];
  const server = await listenTcp((near) => {
    const far = net.connect(ports[links.length % ports.length], "127.0.0.1");
    const link = { up: [], down: [] };
    links.push(link);
    for (const [from, to, chunks] of [
      [near, far, link.up],
      [far, near, link.down],
    ]) {
      sockets.push(from.setNoDelay(true));
      from.on("data", (chunk) => chunks.push(chunk)).on("error", () => to.destroy());
      from.pipe(to);
    }
  });
  const cut = () => sockets.splice(0).forEach((socket) => socket.destroy());
  defer(cut);
  const bytes = (way) => Buffer.concat(links.flatMap((link) => link[way]));
  return { port: server.address().port, links, bytes, cut };
}

module.exports = {
  KIND,
  Wire,
  dialWire,
  frame,
  header,
  listenTcp,
  listenWires,
  rawFrame,
  relayTo,
  splitFrames,
};
