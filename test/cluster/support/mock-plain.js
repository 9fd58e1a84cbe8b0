// Peers that speak only the JSON framing. When a test ends, all that they were sent must be known to them.

const { randomUUID } = require("node:crypto");

const { expect } = require("chai");

const { defer } = require("../../support/cleanup");
const { dialWire, listenWires } = require("./mock-wire");

const BARE_VERBS = ["close", "unmix", "echo", "stopplay", "pauseplay", "resumeplay"];
const OPTION_VERBS = ["record", "playrecord", "direction", "transcribe"];
const VERB_FIELDS = {
  ...Object.fromEntries(BARE_VERBS.map((verb) => [verb, []])),
  ...Object.fromEntries(OPTION_VERBS.map((verb) => [verb, ["options"]])),
  remote: ["remote"],
  play: ["soup"],
  dtmf: ["digits"],
  mix: ["other"],
};
const OUR_OPEN_FIELDS = ["uuid", "ref", "placement", "placementkey", "labels"];
const ACTIONS = [undefined, "open", "close", "play", "record", "mix", "telephone-event"];
const OUR_EVENT_FIELDS = ["ref", "final", "kind", "ack", "stream", "adopt"];

function expectKnownCommand({ channel: verb, ...fields }) {
  if (verb === "open") return void expect(fields).to.not.have.any.keys(OUR_OPEN_FIELDS);
  expect(VERB_FIELDS).to.have.own.property(verb);
  expect(["id", "uuid", ...VERB_FIELDS[verb]]).to.include.members(Object.keys(fields));
}

function expectKnownReport(message) {
  expect(message.action).to.be.oneOf(ACTIONS);
  expect(message).to.not.have.any.keys(OUR_EVENT_FIELDS);
  expect(message.status).to.include.keys("channel", "workercount", "instance");
  expect(message.status).to.not.have.any.keys("load", "capacity", "draining", "labels");
}

function audit(wire, expectKnown) {
  defer(() => {
    for (const { head, message } of wire.frames) {
      expect(head, "the start of a frame").to.deep.equal([0x33, 0, 0]);
      expectKnown(message);
    }
  });
}

/** Answers `open` and `close`, unless a test replaces `onOpen` or `onClose`. */
class PlainNode {
  instance = randomUUID();
  channel = { current: 0, available: 100 };
  wires = [];
  onOpen = (wire, request) => this.accept(wire, request);
  onClose = (wire, { id, uuid }) => this.send(wire, { action: "close", reason: "requested", id, uuid });

  /** Dials a server. */
  static async dial(port, { hello = true } = {}) {
    const node = new PlainNode();
    node.serve(await dialWire(port));
    if (hello) node.send(node.wire, {});
    return node;
  }

  /** Listens; `address` is its entry for the server's list. */
  static async listen() {
    const node = new PlainNode();
    node.address = { host: "127.0.0.1", port: (await listenWires((wire) => node.serve(wire))).port };
    return node;
  }

  get wire() {
    return this.wires.at(-1);
  }

  get commands() {
    return this.wires.flatMap((wire) => wire.messages);
  }

  serve(wire) {
    this.wires.push(wire);
    audit(wire, expectKnownCommand);
    wire.onFrame = ({ message }) => {
      if (message.channel === "open") this.onOpen(wire, message);
      if (message.channel === "close") this.onClose(wire, message);
    };
  }

  send(wire, message) {
    wire.send({ ...message, status: { channel: this.channel, workercount: 1, instance: this.instance } });
  }

  accept(wire, { id }) {
    const uuid = randomUUID();
    this.send(wire, { action: "open", id, uuid, local: { address: "127.0.0.1", port: 10002 } });
    return uuid;
  }

  /** Sends an event of a channel. */
  raise({ id, uuid }, event) {
    this.send(this.wire, { ...event, id, uuid });
  }
}

/** Drives a node over one wire. */
class PlainServer {
  constructor(wire) {
    this.wire = wire;
    audit(wire, expectKnownReport);
  }

  static async dial(port, localAddress) {
    return new PlainServer(await dialWire(port, localAddress));
  }

  /** Resolves with the reply, good or bad. */
  open(params = {}) {
    const id = randomUUID();
    this.wire.send({ channel: "open", id, ...params });
    return this.wire.take((message) => message.id === id);
  }

  command({ id, uuid }, verb, fields) {
    this.wire.send({ channel: verb, id, uuid, ...fields });
  }

  /** The channel's next message that has these values. */
  next({ uuid }, wanted = {}) {
    const has = (message) => Object.entries(wanted).every(([key, value]) => message[key] === value);
    return this.wire.take((message) => message.uuid === uuid && has(message));
  }

  close(channel) {
    this.command(channel, "close");
    return this.next(channel, { action: "close" });
  }
}

module.exports = { PlainNode, PlainServer, VERB_FIELDS };
