const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { rejection } = require("../../support/errors");
const { until } = require("../../support/wait");
const { PlainNode } = require("../support/mock-plain");
const { sessionAsNode } = require("../support/mock-session");
const support = require("../support/one-process");

const { fleet, joinedNode, listeningNode, listeningServer } = support;
const { openAtOnce, openInTurn, reaches, spread } = support;

const homeOf = (channel) => channel.connection.instance;

describe("placement", () => {
  support.useOneProcess();

  describe("by least load, the default,", () => {
    it("fills the emptiest node first, counting other servers' channels", async () => {
      const { nodes } = await fleet([{ others: 6 }, { others: 2 }, {}]);
      expect(spread(await openInTurn(10), nodes)).to.deep.equal([0, 4, 6]);
    });

    it("counts opens in flight", async () => {
      const { nodes } = await fleet([{}, {}, {}]);
      expect(spread(await openAtOnce(30), nodes)).to.deep.equal([10, 10, 10]);
    });

    it("shares by capacity", async () => {
      const { nodes } = await fleet([{ ports: 300 }, { ports: 100 }, { ports: 300, maxchannels: 100 }]);
      expect(spread(await openAtOnce(20), nodes)).to.deep.equal([12, 4, 4]);
    });

    it("goes back to a node whose channels have closed", async () => {
      const { nodes } = await fleet([{}, {}]);
      const channels = await openInTurn(8);
      for (const channel of channels) if (homeOf(channel) === nodes[1].instance) await channel.close();
      expect(spread(await openInTurn(4), nodes)).to.deep.equal([0, 4]);
    });

    it("avoids a node whose workers are busy", async () => {
      const [{ port }, channel] = [await listeningServer(), { current: 10, available: 90 }];
      const nodes = await Promise.all([0.8, 0].map((load) => sessionAsNode(port, { channel, load })));
      for (const node of nodes) await reaches(node, "active");
      expect(spread(await openAtOnce(6), nodes)).to.deep.equal([0, 6]);
    });

    it("uses what a JSON-only node reports", async () => {
      const { server, nodes } = await fleet([{ others: 50 }]);
      const plain = await PlainNode.dial(server.port);
      await reaches(plain, "active");
      const channel = await projectrtp.openchannel();
      expect(homeOf(channel)).to.equal(plain.instance);
      plain.channel = { current: 90, available: 10 };
      await channel.close();
      expect(spread(await openInTurn(3), nodes)).to.deep.equal([3]);
    });
  });

  it("by round robin takes turns, whatever the load", async () => {
    await fleet([{ others: 50 }, {}, {}], { placement: "roundrobin" });
    const homes = (await openInTurn(9)).map(homeOf);
    expect(new Set(homes).size).to.equal(3);
    expect(homes.slice(3)).to.deep.equal(homes.slice(0, 6));
  });

  it("by weight keeps the proportions in each round", async () => {
    const { nodes } = await fleet([{ weight: 0 }, { weight: 3 }, {}, { weight: 2 }], { placement: "weight" });
    for (const open of [openInTurn, openAtOnce]) expect(spread(await open(6), nodes)).to.eql([0, 3, 1, 2]);
  });

  it("by priority shares among the first, and spills over when they are full", async () => {
    const first = { priority: 1, maxchannels: 2 };
    const options = [{ priority: 3 }, { priority: 2 }, first, first];
    const { nodes } = await fleet(options, { placement: "priority" });
    expect(spread(await openInTurn(2), nodes)).to.deep.equal([0, 0, 1, 1]);
    expect(spread(await openInTurn(5), nodes)).to.deep.equal([0, 3, 1, 1]);
  });

  it("by hash keeps a key on its node, and moves only a new node's share", async () => {
    const { server, nodes } = await fleet([{}, {}], { placement: "hash" });
    const homes = async () => {
      const keys = Array.from({ length: 80 }, (_, room) => ({ placementkey: `room ${room}` }));
      const channels = await Promise.all(keys.map((key) => projectrtp.openchannel(key)));
      await Promise.all(channels.map((channel) => channel.close()));
      return channels.map(homeOf);
    };
    const before = await homes();
    expect(new Set(before).size).to.equal(nodes.length);
    const added = await joinedNode(server);
    const moved = (await homes()).filter((home, room) => home !== before[room]);
    expect([...new Set(moved)]).to.deep.equal([added.instance]);
    server.closenode(added.instance);
    expect(await homes()).to.deep.equal(before);
  });

  it("at random uses every node, in no fixed order", async () => {
    const { nodes } = await fleet([{ others: 90 }, {}], { placement: "random" });
    const channels = await openAtOnce(60);
    expect(Math.min(...spread(channels, nodes))).to.be.above(0);
    const homes = channels.map(homeOf);
    expect(homes.slice(2)).to.not.deep.equal(homes.slice(0, -2));
  });

  it("can be chosen for one open, and an unknown one is refused", async () => {
    const { nodes } = await fleet([{ priority: -1, others: 50 }, {}]);
    expect(spread(await openInTurn(2, { placement: "priority" }), nodes)).to.deep.equal([2, 0]);
    expect(spread(await openInTurn(2), nodes)).to.deep.equal([0, 2]);
    expect((await rejection(projectrtp.openchannel({ placement: "best" }))).message).to.match(/placement/);
  });

  it("by labels needs all of them to match", async () => {
    const labels = [{ zone: "a" }, { zone: "a", disk: "yes" }, { zone: "b", disk: "yes" }, undefined];
    const { nodes } = await fleet(labels.map((labels) => ({ labels })));
    expect(spread(await openInTurn(4, { labels: labels[0] }), nodes)).to.deep.equal([2, 2, 0, 0]);
    expect(spread(await openInTurn(2, { labels: labels[1] }), nodes)).to.deep.equal([0, 2, 0, 0]);
    const { message } = await rejection(projectrtp.openchannel({ labels: { zone: "c" } }));
    expect(message).to.equal("No available RTP nodes");
  });

  it("takes the list's word on a node over the node's own", async () => {
    const nodes = [await listeningNode({ labels: { zone: "a" }, weight: 9 }), await listeningNode()];
    const [first, second] = nodes.map(({ port }) => `tcp://127.0.0.1:${port}`);
    projectrtp.server.setnodes([
      { url: first, labels: { zone: "b" }, weight: 1 },
      { url: second, weight: 2 },
    ]);
    await until(() => projectrtp.server.stats().nodecount === 2, "both nodes");
    expect(spread(await openInTurn(3, { placement: "weight" }), nodes)).to.deep.equal([1, 2]);
    expect(spread(await openInTurn(2, { labels: { zone: "b" } }), nodes)).to.deep.equal([2, 0]);
  });

  it("finds a listed node's labels though it has not been dialled yet", async () => {
    const nodes = [await listeningNode(), await listeningNode({ labels: { zone: "a" } })];
    projectrtp.server.setnodes(nodes.map(({ port }) => ({ url: `tcp://127.0.0.1:${port}` })));
    expect(spread(await openAtOnce(2, { labels: { zone: "a" } }), nodes)).to.deep.equal([0, 2]);
  });

  it("prefers nodeinstance and a companion's node, and falls back if it is unknown or full", async () => {
    const { nodes } = await fleet([{}, { others: 2, maxchannels: 3 }]);
    const pinned = { nodeinstance: nodes[1].instance };
    const channels = await openInTurn(2, pinned);
    expect(spread([...channels, await channels[0].openchannel()], nodes)).to.deep.equal([0, 3]);
    const rest = [...(await openInTurn(1, pinned)), ...(await openInTurn(1, { nodeinstance: "unknown" }))];
    expect(spread([...rest, await channels[0].openchannel()], nodes)).to.deep.equal([3, 0]);
  });
});
