const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { until } = require("../../support/wait");
const { PlainNode, PlainServer } = require("../support/mock-plain");
const { makeOffer, prove, sessionAsNode } = require("../support/mock-session");
const { dialWire, frame, listenWires } = require("../support/mock-wire");
const support = require("../support/one-process");
const { selfSigned } = require("../support/self-signed");

const { engineChannels, keptLog, listeningNode, listeningServer, makeNode, openKeeping, reaches } = support;

const turn = () => new Promise(setImmediate);

describe("the limits of a link", () => {
  support.useOneProcess();

  it("end a handshake that stalls, at any step and on any transport", async () => {
    const [secret, tls, wires] = ["secret", selfSigned(), []];
    for (const [listen, role] of [
      [listeningServer, "node"],
      [listeningNode, "server"],
    ]) {
      for (const scheme of ["tls", "ws", "wss"]) {
        wires.push(await dialWire((await listen({ secret, tls }, `${scheme}://127.0.0.1:0`)).port));
      }
      const { port } = await listen({ secret });
      const partial = await dialWire(port);
      partial.socket.write(frame({ status: {} }).subarray(0, 8));
      wires.push(partial, await dialWire(port));
      wires.push((await makeOffer(port)).wire, await prove(port, role, secret));
    }
    wires.push(await dialWire((await listeningNode()).port));
    const [forNode, forServer] = [await listenWires(), await listenWires()];
    makeNode((nodes) => nodes.connect(forNode.port, "127.0.0.1", { secret }));
    projectrtp.server.addnode({ url: `tcp://127.0.0.1:${forServer.port}` });
    wires.push(await forNode.wire(0), await forServer.wire(0));
    // The answer to a stalled HTTP request is not a frame.
    for (const { socket } of wires) socket.removeAllListeners("data").resume();

    const open = () => wires.flatMap(({ closed }, index) => (closed ? [] : [index]));
    await until(
      () => open().length === 0,
      () => `links ${open()} to end`,
      10_000,
    );
  });

  it("cut off a node that does not read", async () => {
    const node = await PlainNode.dial((await listeningServer()).port);
    const { channel, events } = await openKeeping();
    node.wire.socket.pause();
    const text = "x".repeat(60_000);
    let sent = 0;
    for (; sent < 128e6 && channel.transcribe(text); sent += text.length) await turn();
    expect(sent).to.be.within(64e6, 127e6);
    expect(events.map(({ reason }) => reason)).to.deep.equal(["node-lost"]);
  });

  it("cut off a server that does not read", async () => {
    const node = await listeningNode();
    const server = await PlainServer.dial(node.port);
    const channel = await server.open();
    server.wire.socket.pause();
    const text = "x".repeat(60_000);
    node.onpost((message, done) => done({ ...message, text }));
    for (let i = 0; i < 2000; i++) server.command(channel, "unknown");
    await until(() => engineChannels() === 0, "the server's channel to close");
  });

  it("end a session whose peer reads but does not acknowledge", async () => {
    const logger = keptLog();
    const { port } = await listeningServer({ logger: { ...logger, info: logger.warn } });
    const node = await sessionAsNode(port);
    await reaches(node, "active");
    const { channel, event } = await openKeeping();
    node.socket.removeAllListeners("data").resume();
    const text = "x".repeat(1_000_000);
    for (let i = 0; i < 40 && channel.transcribe(text); i++) await turn();
    expect(await event("close")).to.include({ reason: "node-lost" });
    await logger.warned(/unacknowledged/);
  });

  for (const how of ["without a hook", "through an asynchronous hook"]) {
    it(`leave no channel behind when a reply cannot fit in a frame, ${how}`, async () => {
      const node = await listeningNode();
      if (how !== "without a hook") node.onpost((message, done) => setImmediate(done, message));
      const [server, bystander] = [await PlainServer.dial(node.port), await PlainServer.dial(node.port)];
      server.wire.send({ channel: "open", id: "x".repeat(65_500) });
      server.wire.send({ channel: "open", id: "x".repeat(65_490), remote: 7 });
      await bystander.close(await bystander.open());
      server.wire.socket.destroy();
      // A drain ends only when the node has forgotten its last channel.
      let drained = false;
      void node.drain().then(() => (drained = true));
      await until(() => drained, "the node to drain", 3000);
    });
  }
});
