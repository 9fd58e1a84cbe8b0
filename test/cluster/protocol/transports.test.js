const { once } = require("node:events");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");
const { WebSocket } = require("ws");

const { defer } = require("../../support/cleanup");
const { rejection } = require("../../support/errors");
const { KIND, frame, relayTo, splitFrames } = require("../support/mock-wire");
const support = require("../support/one-process");
const { selfSigned } = require("../support/self-signed");

const { expectServing, keptLog, listeningNode, listeningServer, makeNode, reaches, stateOf } = support;

const identity = selfSigned();
const urlOf = (scheme, port) => `${scheme}://127.0.0.1:${port}${scheme.startsWith("ws") ? "/control" : ""}`;

/** Each links a server and a node through a relay that keeps the bytes. */
const WAYS = {
  async node(scheme, listening, dialling) {
    const relay = await relayTo([(await listeningServer(listening, urlOf(scheme, 0))).port]);
    return { relay, node: makeNode((nodes) => nodes.connect(urlOf(scheme, relay.port), dialling)).node };
  },
  async server(scheme, listening, { logger, ...dialling }) {
    const node = await listeningNode(listening, urlOf(scheme, 0));
    const relay = await relayTo([node.port]);
    projectrtp.server.configure({ logger });
    projectrtp.server.addnode({ url: urlOf(scheme, relay.port), ...dialling });
    return { relay, node };
  },
};

for (const [dialler, link] of Object.entries(WAYS)) {
  describe(`a link dialled by the ${dialler}`, () => {
    support.useOneProcess();

    for (const scheme of ["tcp", "ws", "tls", "wss"]) {
      it(`carries calls and long messages over ${scheme}, and shows no secret`, async () => {
        const secret = "correct horse battery staple";
        const dialling = { secret, tls: { ca: identity.cert } };
        const { relay, node } = await link(scheme, { secret, tls: identity }, dialling);
        await reaches(node, "active");
        const text = "0123456789".repeat(90_000);
        node.onpost((message, done) => done({ ...message, text }));
        const channel = await projectrtp.openchannel({ id: "visible-id" });
        expect(() => channel.transcribe(text + text)).to.throw(RangeError);
        expect((await channel.close()).text === text).to.equal(true);

        const bytes = Buffer.concat([relay.bytes("up"), relay.bytes("down")]);
        const start = { tcp: "3\0\0", ws: "GET /control ", tls: "\x16\x03", wss: "\x16\x03" }[scheme];
        expect(bytes.toString("latin1", 0, start.length)).to.equal(start);
        expect(bytes.includes("visible-id"), "readable").to.equal(scheme === "tcp" || scheme === "ws");
        for (const encoding of ["utf8", "hex", "base64"]) {
          expect(bytes.includes(Buffer.from(secret).toString(encoding)), encoding).to.equal(false);
        }
      });
    }

    it("moves to MessagePack after the handshake", async () => {
      const { relay, node } = await link("tcp", {}, {});
      await reaches(node, "active");
      await expectServing(node);
      const frames = ["up", "down"].flatMap((way) => splitFrames(Buffer.concat(relay.links[0][way])).frames);
      const calls = frames.filter(({ message }) => message.id);
      expect(calls.map(({ kind }) => kind)).to.deep.equal(Array(4).fill(KIND.control));
      expect(frames.filter(({ kind }) => kind === KIND.plain)).to.have.length(1);
    });

    const elsewhere = selfSigned("elsewhere.test");
    const UNTRUSTED = {
      "another authority's certificate": [identity, { ca: selfSigned().cert }],
      "a certificate that it has no authority for": [identity, undefined],
      "another host's certificate": [elsewhere, { ca: elsewhere.cert }],
    };
    for (const scheme of ["tls", "wss"]) {
      for (const [what, [served, trusted]] of Object.entries(UNTRUSTED)) {
        it(`refuses ${what} over ${scheme}`, async () => {
          const logger = keptLog();
          const { node } = await link(scheme, { tls: served }, { tls: trusted, logger });
          await logger.warned(/certificate/);
          expect(stateOf(node)).to.equal(undefined);
          expect((await rejection(projectrtp.openchannel())).message).to.equal("No available RTP nodes");
        });
      }
    }

    const MISMATCHES = {
      "the secrets differ": ["a", "b"],
      "only the listener has a secret": ["a", undefined],
      "only the dialler has a secret": [undefined, "b"],
    };
    for (const [how, [listeners, diallers]] of Object.entries(MISMATCHES)) {
      it(`is refused, and both ends say why, if ${how}`, async () => {
        const logs = [keptLog(), keptLog()];
        await link("tcp", { secret: listeners, logger: logs[0] }, { secret: diallers, logger: logs[1] });
        for (const log of logs) await log.warned(/same secret/);
        expect(projectrtp.server.stats().nodecount).to.equal(0);
        expect((await rejection(projectrtp.openchannel())).message).to.equal("No available RTP nodes");
      });
    }
  });
}

describe("a TLS node listed by name", () => {
  support.useOneProcess();

  it("is checked against the name, not the address that it resolves to", async () => {
    const tls = selfSigned("nodes.test");
    const node = await listeningNode({ tls }, "tls://127.0.0.1:0");
    projectrtp.server.configure({ lookup: async () => ["127.0.0.1"] });
    projectrtp.server.addnode({ url: `tls://nodes.test:${node.port}`, tls: { ca: tls.cert } });
    await expectServing(node);
  });
});

describe("a WebSocket listener", () => {
  support.useOneProcess();
  let url;
  beforeEach(async () => (url = urlOf("ws", (await listeningNode({}, urlOf("ws", 0))).port)));

  function connect(address, options) {
    const socket = new WebSocket(address, options).on("error", () => {});
    defer(() => socket.terminate());
    return socket;
  }

  it("reads messages as one byte stream", async () => {
    const [socket, bytes] = [connect(url), frame({ channel: "open", id: "split" })];
    await once(socket, "open");
    for (const part of [bytes.subarray(0, 3), bytes.subarray(3)]) socket.send(part);
    const [reply] = await once(socket, "message");
    expect(splitFrames(reply).frames[0].message).to.include({ action: "open", id: "split" });
  });

  it("turns away another path, and a web page", async () => {
    await rejection(once(connect(`${url}/other`), "open"));
    await rejection(once(connect(url, { origin: "http://page.test" }), "open"));
  });

  it("ends a link that sends text or an oversized message, and goes on serving", async () => {
    for (const data of ["hello there", Buffer.alloc(4 << 20)]) {
      const socket = connect(url);
      await once(socket, "open");
      socket.send(data);
      await new Promise((resolve) => socket.on("close", resolve));
    }
    projectrtp.server.addnode({ url });
    await projectrtp.openchannel();
  });
});
