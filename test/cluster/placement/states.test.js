const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { sine } = require("../../support/audio");
const { rejection } = require("../../support/errors");
const { Peer } = require("../../support/peer");
const { sleep, until } = require("../../support/wait");
const { soupOf } = require("../../support/wav");
const { PlainNode } = require("../support/mock-plain");
const { listenTcp, relayTo } = require("../support/mock-wire");
const support = require("../support/one-process");

const { engineChannels, expectServing, fleet, joinedNode, listeningNode, listeningServer } = support;
const { openAtOnce, openInTurn, openKeeping, reaches, spread, stateOf } = support;

/** Gives the states that a node has been announced in. */
function watch(server) {
  const changes = [];
  server.on("node", (change) => changes.push(change));
  return (node) => changes.filter(({ instance }) => instance === node.instance).map(({ state }) => state);
}

describe("an open", () => {
  support.useOneProcess();

  it("moves on from each node that refuses, and fails with the last cause", async () => {
    const { server, nodes } = await fleet([{ priority: 1 }, { priority: 2, maxchannels: 1 }]);
    const plain = await PlainNode.dial(server.port);
    plain.onOpen = (wire, msg) => plain.send(wire, { error: "open failed: no ports", msg });
    await reaches(plain, "active");
    nodes[0].onpre(() => Promise.reject(new Error("not today")));
    expect(spread(await openInTurn(1, { placement: "priority" }), nodes)).to.deep.equal([0, 1]);
    const { message } = await rejection(projectrtp.openchannel({ placement: "priority" }));
    expect(message).to.match(/^open failed: the node is full/);
    expect(plain.commands).to.have.length(2);
  });

  it("does not move on after the caller's own mistake", async () => {
    const { nodes } = await fleet([{}, {}]);
    let tries = 0;
    for (const node of nodes) node.onpre((message, done) => done(++tries && message));
    expect(await rejection(projectrtp.openchannel({ remote: 7 }))).to.be.instanceOf(TypeError);
    expect(tries).to.equal(1);
  });

  it("moves on from a node that does not answer, whose late channel is closed", async () => {
    const { nodes } = await fleet([{}, {}]);
    const [held, actions] = [[], []];
    nodes[0].onpre((message, done) => (message.channel === "open" ? held.push(done) : done(message)));
    nodes[0].onpost((message, done) => done(actions.push(message.action) && message));
    const { channel, events } = await openKeeping({ nodeinstance: nodes[0].instance });
    expect(spread([channel], nodes)).to.deep.equal([0, 1]);
    held[0]();
    await until(() => actions.includes("close"), "the late channel to close");
    expect([engineChannels(), events]).to.deep.equal([1, []]);
  });

  it("moves on from a node that is lost meanwhile", async () => {
    const { nodes } = await fleet([{}, {}]);
    nodes[0].onpre(() => nodes[0].destroy());
    expect(spread(await openInTurn(1, { nodeinstance: nodes[0].instance }), nodes)).to.deep.equal([0, 1]);
  });

  it("moves on from a listed address that resets its connections", async () => {
    const broken = await listenTcp((socket) => socket.resetAndDestroy());
    const node = await listeningNode();
    const ports = [broken.address().port, node.port];
    projectrtp.server.setnodes(ports.map((port) => ({ host: "127.0.0.1", port })));
    expect(spread(await openAtOnce(4), [node])).to.deep.equal([4]);
  });
});

describe("a node", () => {
  support.useOneProcess();

  it("never exceeds maxchannels, even in a burst, and has room again after a close", async () => {
    const { nodes } = await fleet([{ maxchannels: 3 }, { maxchannels: 2 }], { placement: "roundrobin" });
    const outcomes = await Promise.allSettled(Array.from({ length: 8 }, () => projectrtp.openchannel()));
    const channels = outcomes.flatMap(({ value }) => value ?? []);
    expect(spread(channels, nodes)).to.deep.equal([3, 2]);
    await channels[0].close();
    await projectrtp.openchannel();
  });

  it("refuses new channels while overloaded, and goes on serving its calls", async () => {
    const [{ server, nodes: spare }, peer] = [await fleet([{}]), await Peer.open()];
    const labels = { busy: "yes" };
    const node = await projectrtp.node.connect(server.port, "127.0.0.1", { labels });
    await reaches(node, "active");
    const channel = await projectrtp.openchannel({ remote: peer.remote, labels });
    channel.play(soupOf(sine(440, 15_000)));
    projectrtp.node.configure({ maxload: 0 });
    await until(() => server.nodes()[1].status.load > 0, "the node to report some load");
    expect((await rejection(projectrtp.openchannel({ labels }))).message).to.match(/overloaded/);
    expect(spread(await openInTurn(1, { nodeinstance: node.instance }), spare)).to.deep.equal([1]);
    const heard = peer.packets.length;
    await until(() => peer.packets.length > heard, "more audio");
    projectrtp.node.configure({ maxload: 1 });
    await expectServing(node);
  });

  it("is probing, active, draining and down, each with an event, as it comes and drains", async () => {
    const { server, nodes } = await fleet([{}]);
    const statesOf = watch(server);
    const node = await joinedNode(server);
    const channel = await projectrtp.openchannel({ nodeinstance: node.instance });
    const drained = node.drain();
    await reaches(node, "draining");
    expect(spread(await openInTurn(3, { nodeinstance: node.instance }), nodes)).to.deep.equal([3]);
    await channel.close();
    await drained;
    await reaches(node, undefined);
    expect(statesOf(node)).to.deep.equal(["probing", "active", "draining", "down"]);
  });

  it("gets no channels while its link is down, and does again when it is back", async () => {
    const { server, nodes } = await fleet([{ others: 50 }]);
    const relay = await relayTo([server.port]);
    const node = await joinedNode(relay);
    const statesOf = watch(server);
    const meanwhile = new Promise((resolve) => server.once("node", () => resolve(openAtOnce(2))));
    relay.cut();
    expect(spread(await meanwhile, nodes)).to.deep.equal([2]);
    await reaches(node, "active");
    expect(statesOf(node)).to.deep.equal(["down", "probing", "active"]);
    expect(spread(await openInTurn(2), [node])).to.deep.equal([2]);
  });

  it("has its status in nodes() kept fresh while it is idle", async () => {
    const server = await listeningServer();
    await reaches(await projectrtp.node.connect(server.port, "127.0.0.1"), "active");
    const local = await projectrtp.openchannel({ forcelocal: true });
    await until(() => server.nodes()[0].status.channel.current === 1, "the new count");
    local.close();
  });
});

describe("closenode", () => {
  support.useOneProcess();

  const KINDS = {
    "a node that dialled in": (server) => joinedNode(server),
    "a JSON-only node that dialled in": (server) => PlainNode.dial(server.port),
    "a listed node": async () => {
      const node = await listeningNode();
      projectrtp.server.addnode({ url: `tcp://127.0.0.1:${node.port}` });
      return node;
    },
    "a listed JSON-only node": async () => {
      const node = await PlainNode.listen();
      projectrtp.server.addnode(node.address);
      await (await projectrtp.openchannel()).close();
      return node;
    },
  };

  for (const [kind, start] of Object.entries(KINDS)) {
    it(`places nothing more on ${kind}, and lets it go after its last channel`, async () => {
      const { server, nodes } = await fleet([{ others: 50 }]);
      const node = await start(server);
      await reaches(node, "active");
      const pinned = { nodeinstance: node.instance };
      const channel = await projectrtp.openchannel(pinned);
      server.closenode(node.instance);
      expect(stateOf(node)).to.equal("draining");
      expect(spread(await openInTurn(2, pinned), nodes)).to.deep.equal([2]);
      expect(await channel.close()).to.include({ reason: "requested" });
      await reaches(node, undefined);
      await node.wire?.ended();
      if (kind.includes("listed")) {
        // Long enough for the list to dial again, if it were going to.
        await sleep(600);
        expect(spread(await openInTurn(2, pinned), nodes)).to.deep.equal([2]);
      }
    });
  }
});
