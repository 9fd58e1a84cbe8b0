const { once } = require("node:events");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { rejection } = require("../../support/errors");
const { settle, until } = require("../../support/wait");
const { PlainNode, PlainServer } = require("../support/mock-plain");
const { helloFor, makeOffer, openInSession, sessionAsServer } = require("../support/mock-session");
const { KIND, dialWire, frame, listenWires } = require("../support/mock-wire");
const support = require("../support/one-process");

const { engineChannels, keptLog, listeningNode, listeningServer, makeNode, useOneProcess } = support;

const secret = "open sesame";
const OPEN = { channel: "open", id: "intruder" };

describe("a peer that does not know the secret", () => {
  useOneProcess();

  it("gets no command to a listening node, by any kind of frame, at any step", async () => {
    const [node, seen] = [await listeningNode({ secret }), []];
    node.onpre((message, done) => done(seen.push(message) && message));
    for (const kind of Object.values(KIND)) {
      const [fresh, offered] = [await dialWire(node.port), (await makeOffer(node.port)).wire];
      for (const wire of [fresh, offered]) wire.socket.write(Buffer.concat([frame(OPEN, kind), frame(OPEN)]));
      await Promise.all([fresh.ended(), offered.ended()]);
      expect(fresh.frames).to.deep.equal([]);
      expect(offered.messages.map(Object.keys)).to.deep.equal([["version", "role", "instance", "nonce"]]);
    }
    expect(seen).to.deep.equal([]);
    expect(await openInSession(await sessionAsServer(node.port, secret))).to.include({ action: "open" });
  });

  it("gets no proof, and cannot use one from another link or hurry past the check", async () => {
    const { port } = await listeningNode({ secret });
    const earlier = helloFor("server", (await makeOffer(port)).theirs, secret);
    const hellos = [
      (theirs) => helloFor("server", theirs, "a guess"),
      (theirs) => ({ ...helloFor("server", theirs), proof: undefined }),
      () => earlier,
    ];
    for (const hello of hellos) {
      const { wire, theirs } = await makeOffer(port);
      const hurried = [frame({ session: "s", grace: 9000 }, KIND.signal), frame(OPEN, KIND.control)];
      wire.socket.write(Buffer.concat([frame(hello(theirs), KIND.handshake), ...hurried]));
      await wire.ended();
      expect(wire.messages.slice(1).map(Object.keys)).to.deep.equal([["version", "refused"]]);
    }
    expect(engineChannels()).to.equal(0);
  });

  it("gets no command to a node that dialled it, even by returning the node's own proof", async () => {
    const answers = [
      (wire) => wire.send(OPEN),
      async (wire) => {
        wire.send({ version: 1, role: "server", instance: "i", nonce: "n" }, KIND.handshake);
        wire.send({ proof: (await wire.take(({ proof }) => proof)).proof }, KIND.handshake);
      },
    ];
    for (const answer of answers) {
      const listener = await listenWires();
      const { node } = makeNode((nodes) => nodes.connect(listener.port, "127.0.0.1", { secret }));
      const wire = await listener.wire(0);
      await answer(wire);
      await wire.ended();
      expect([node.ready, engineChannels()]).to.deep.equal([false, 0]);
    }
  });

  it("is never a node of a server that it dials, whether it speaks or not", async () => {
    const server = await listeningServer({ secret });
    const changes = [];
    server.on("node", (change) => changes.push(change));
    const [silent, talker] = [await dialWire(server.port), await PlainNode.dial(server.port)];
    await talker.wire.ended();
    // Twice, to outlast the wait for a hello.
    await settle().then(settle);
    expect((await rejection(projectrtp.openchannel())).message).to.equal("No available RTP nodes");
    expect([server.nodes(), changes, silent.frames, talker.commands]).to.deep.equal([[], [], [], []]);
  });

  it("is sent no open by a server that lists it", async () => {
    const node = await PlainNode.listen();
    projectrtp.server.addnode({ ...node.address, secret });
    await rejection(projectrtp.openchannel({ remote: { address: "127.0.0.1", port: 4 } }));
    expect(node.commands.map(({ channel }) => channel)).to.not.include("open");
  });
});

describe("listening without a secret", () => {
  useOneProcess();

  for (const [side, listen] of Object.entries({ server: listeningServer, node: listeningNode })) {
    it(`makes a ${side} warn only off loopback`, async () => {
      const logger = keptLog();
      await listen({ logger }, "tcp://127.0.0.1:0");
      expect(logger.warnings).to.deep.equal([]);
      const open = await listen({ logger }, "tcp://0.0.0.0:0");
      await open.destroy();
      await listen({ logger, secret }, "tcp://0.0.0.0:0");
      expect(logger.warnings).to.have.length(1);
      expect(logger.warnings[0]).to.include(`0.0.0.0:${open.port} has no secret`);
    });
  }

  it("is a process warning if there is no logger", async () => {
    const [[warning]] = await Promise.all([once(process, "warning"), listeningServer({}, "ws://0.0.0.0:0")]);
    expect(warning.code).to.equal("RTPMESH_NO_SECRET");
  });
});

describe("several servers on one node", () => {
  useOneProcess();

  it("can neither see, command nor join each other's channels, and leave with only their own", async () => {
    const node = await listeningNode();
    projectrtp.server.addnode({ url: `tcp://127.0.0.1:${node.port}` });
    const { channel, events } = await support.openKeeping();
    const plain = await PlainServer.dial(node.port);
    const otherPlain = await PlainServer.dial(node.port, "127.0.0.2");
    const session = await sessionAsServer(node.port);
    const [plains, sessions] = [await plain.open(), await openInSession(session)];
    const otherPlains = await otherPlain.open();
    const send = (message) => session.send(message, KIND.control);

    for (const { id, uuid } of [channel, plains]) {
      for (const verb of ["close", "echo", "stats"]) send({ channel: verb, id, uuid, ref: uuid });
      expect((await session.take(({ ref }) => ref === uuid)).stats).to.equal(undefined);
      send({ channel: "read", uuid, stream: 1 });
      expect(await session.take(({ stream }) => stream)).to.deep.equal({ stream: 1, op: "end" });
      send({ channel: "merge", members: [sessions.uuid, uuid] });
      send({ channel: "mix", uuid: sessions.uuid, other: { id, uuid } });
      await session.take(({ error }) => /not on this node/.test(error));

      otherPlain.command({ id, uuid }, "close");
      otherPlain.command(otherPlains, "mix", { other: { id, uuid } });
      expect((await otherPlain.next(otherPlains)).error).to.match(/not on this node/);
    }
    for (const wire of [session, otherPlain.wire]) wire.socket.destroy();
    await until(() => engineChannels() === 2, "two channels to be left");
    await Promise.all([channel.close(), plain.close(plains)]);
    expect(events.map(({ reason }) => reason)).to.deep.equal(["requested"]);
    expect(plain.wire.messages.map(({ action }) => action)).to.deep.equal(["open", "close"]);
    for (const wire of [session, otherPlain.wire]) {
      expect(wire.messages.map(({ uuid }) => uuid))
        .to.not.include(channel.uuid)
        .and.not.include(plains.uuid);
    }
  });
});
