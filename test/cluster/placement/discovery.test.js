const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { rejection } = require("../../support/errors");
const { until } = require("../../support/wait");
const { relayTo } = require("../support/mock-wire");
const support = require("../support/one-process");

const { expectServing, keptLog, listeningNode, openAtOnce, openInTurn, reaches, spread, stateOf } = support;

const ENTRIES = {
  url: (host, port) => ({ url: `tcp://${host}:${port}` }),
  "host and port": (host, port) => ({ host, port }),
};

for (const [form, entry] of Object.entries(ENTRIES)) {
  describe(`a name listed by ${form}`, () => {
    support.useOneProcess();
    const ADDRESSES = ["127.0.0.1", "127.0.0.2", "127.0.0.3"];
    let nodes, answer, lookups, logger;

    beforeEach(async () => {
      [nodes, lookups, logger] = [[], [], keptLog()];
      for (const host of ADDRESSES) {
        nodes.push(await listeningNode({}, `tcp://${host}:${nodes[0]?.port ?? 0}`));
      }
    });

    function list(first) {
      answer = first;
      const lookup = async (host) => {
        lookups.push(host);
        if (answer instanceof Error) throw answer;
        return answer.map((index) => ADDRESSES[index]);
      };
      projectrtp.server.configure({ lookup, refresh: 20, logger });
      projectrtp.server.addnode(entry("tasks.media.test", nodes[0].port));
    }

    async function change(next) {
      const seen = lookups.length;
      answer = next;
      await until(() => lookups.length > seen + 1, "a look-up to finish");
    }

    /** Opens until each node has had a channel, since an address may not be dialled before then. */
    async function expectInUse(wanted) {
      const channels = [];
      const used = () => spread(channels, nodes).map((count) => count > 0);
      await until(async () => {
        channels.push(...(await openInTurn(1, { placement: "roundrobin" })));
        await channels.at(-1).close();
        return channels.length >= 6 && wanted.every((index) => used()[index]);
      }, `channels on nodes ${wanted}`);
      expect(used()).to.deep.equal(nodes.map((_, index) => wanted.includes(index)));
    }

    it("is followed as addresses come and go", async () => {
      list([0, 1]);
      await expectInUse([0, 1]);
      await change([1, 2]);
      await expectInUse([1, 2]);
      expect(stateOf(nodes[0])).to.equal(undefined);
      await change([0, 1, 2]);
      await expectInUse([0, 1, 2]);
      expect([...new Set(lookups)]).to.deep.equal(["tasks.media.test"]);
    });

    it("lets a node that has left it finish its calls, or come back", async () => {
      list([0]);
      const channel = await projectrtp.openchannel();
      await change([1]);
      expect(stateOf(nodes[0])).to.equal("draining");
      await expectInUse([1]);
      await change([0]);
      await expectInUse([0]);
      await change([1]);
      expect(await channel.close()).to.include({ reason: "requested" });
      await reaches(nodes[0], undefined);
    });

    it("keeps its nodes while the resolver fails", async () => {
      list([0]);
      await expectInUse([0]);
      await change(new Error("no answer"));
      await logger.warned(/cannot look up tasks.media.test: no answer/);
      await expectInUse([0]);
    });

    it("may have no address at first", async () => {
      list([]);
      expect((await rejection(projectrtp.openchannel())).message).to.equal("No available RTP nodes");
      await change([2]);
      await expectInUse([2]);
    });
  });

  describe(`a virtual IP listed by ${form}`, () => {
    support.useOneProcess();
    let nodes, ports, balancer;

    beforeEach(async () => {
      nodes = [await listeningNode(), await listeningNode(), await listeningNode()];
      ports = nodes.map(({ port }) => port);
      balancer = await relayTo(ports);
      projectrtp.server.addnode(entry("127.0.0.1", balancer.port));
      await (await projectrtp.openchannel()).close();
      for (const node of nodes) await reaches(node, "active");
    });

    it("gives every node behind it a share, and finds one that is added", async () => {
      expect(projectrtp.server.nodes()).to.have.length(3);
      expect(spread(await openAtOnce(9), nodes)).to.deep.equal([3, 3, 3]);
      const added = await listeningNode();
      ports.splice(0, 3, added.port);
      await reaches(added, "active");
      expect(spread(await openAtOnce(3), [added])).to.deep.equal([3]);
    });

    it("finds each channel's own node again after the balancer drops its connections", async () => {
      const channels = await openAtOnce(3);
      balancer.cut();
      for (const closed of await Promise.all(channels.map((channel) => channel.close()))) {
        expect(closed).to.include({ reason: "requested" });
      }
      for (const node of nodes) await expectServing(node);
    });

    it("does not bring back a node after closenode", async () => {
      const dials = balancer.links.length;
      projectrtp.server.get().closenode(nodes[0].instance);
      await until(() => balancer.links.length >= dials + 6, "each node to be dialled again");
      expect(spread(await openAtOnce(4), nodes)).to.deep.equal([0, 2, 2]);
    });
  });
}
