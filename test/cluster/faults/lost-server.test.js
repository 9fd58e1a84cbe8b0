const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { expectMixMinus, expectToHear, hum } = require("../../support/audio");
const { cleanUp } = require("../../support/cleanup");
const { openLeg, summarize } = require("../../support/leg");
const { settle, until } = require("../../support/wait");
const fleet = require("./support/fleet");
const { NodeProcess, ServerProcess } = require("./support/processes");
const { Proxy } = require("./support/proxy");

const { TONES, closesOf, expectFoundSince, expectHeard, keepTalking, mixOn, reaches } = fleet;
const IDENTITY = "switch-1";

/** A server process with nodes. `succeed` makes this process the server in its place. */
async function startFirstServer(dialler, count, grace) {
  const options = { identity: IDENTITY, grace };
  const startNodes = (connect) =>
    Promise.all(Array.from({ length: count }, () => NodeProcess.start({ connect })));
  let first, nodes, takeOver;
  if (dialler === "node") {
    first = await ServerProcess.start(options);
    // The proxy keeps the address, since another process could take a port that has been let go.
    const proxy = await Proxy.start(first.port);
    nodes = await startNodes(proxy.url);
    takeOver = async () => (proxy.target = (await projectrtp.server.listen("tcp://127.0.0.1:0")).port);
  } else {
    nodes = await startNodes();
    const dial = nodes.map(({ port }) => `tcp://127.0.0.1:${port}`);
    first = await ServerProcess.start({ ...options, dial });
    takeOver = () => projectrtp.server.setnodes(dial.map((url) => ({ url })));
  }
  await first.hasActive(count);

  const succeed = async (identity) => {
    const adopted = [];
    fleet.configureServer({ identity, grace }).on("adopt", (channel) => {
      const log = [];
      channel.em.on("all", (event) => log.push(summarize(event)));
      adopted.push({ channel, log });
    });
    await takeOver();
    for (const node of nodes) await reaches(node, "active");
    return adopted;
  };
  return { first, nodes, succeed };
}

/** Resolves with what was adopted, in the order of `legs`. */
async function adoptionOf(legs, adopted) {
  await until(
    () => adopted.length >= legs.length,
    () => `${legs.length} adoptions; ${adopted.length} came`,
  );
  const identify = ({ channel: { id, uuid, local } }) => ({ id, uuid, port: local.port });
  expect(adopted.map(identify)).to.have.deep.members(legs.map(identify));
  return legs.map((leg) => adopted.find(({ channel }) => channel.uuid === leg.channel.uuid));
}

describe("a lost server", function () {
  this.timeout(40_000);
  afterEach(cleanUp);

  it("is found within 5 s when frozen, and carries on with nothing lost when it thaws", async () => {
    const { first, nodes } = await startFirstServer("node", 1, 20_000);
    const [node] = nodes;
    const [talker, hearer] = await mixOn([node, node], first);
    const keyed = await openLeg({ opener: first });
    const stop = keepTalking(talker);

    first.signal("SIGSTOP");
    const start = performance.now();
    await keyed.peer.press("1");
    await until(() => node.warnings.some((text) => text.includes("no heartbeat")), "the server to be missed");
    expectFoundSince(start);
    expect(await node.status()).to.include({ ready: false });
    await keyed.peer.press("2");

    first.signal("SIGCONT");
    await until(async () => (await node.status()).ready, "the link to come back");
    await keyed.peer.press("3");
    await keyed.event("telephone-event 3");
    await expectHeard(hearer, await stop());
    expect(keyed.digits).to.equal("123");
    expect([...[talker, hearer, keyed].flatMap(closesOf), ...node.closes]).to.deep.equal([]);
  });

  for (const dialler of fleet.DIALLERS) {
    it(`leaves its calls to a successor with its identity, when the ${dialler} dials`, async () => {
      const { first, nodes, succeed } = await startFirstServer(dialler, 1, 20_000);
      const [node] = nodes;
      const legs = [...(await mixOn([node, node], first)), await openLeg({ opener: first })];
      const stop = keepTalking(legs[0]);

      await first.kill();
      await legs[2].peer.press("7");
      const heirs = await adoptionOf(legs, await succeed(IDENTITY));
      await legs[2].peer.press("8");
      await until(() => heirs[2].log.includes("telephone-event 8"), "a key pressed after the adoption");
      expect(heirs[2].log).to.deep.equal(["telephone-event 7", "telephone-event 8"]);
      await expectHeard(legs[1], await stop());

      for (const { channel } of heirs) expect(await channel.close()).to.include({ reason: "requested" });
      await node.carries(0);
    });
  }

  it("leaves a conference over three nodes to a successor, which can change it", async () => {
    const { first, nodes, succeed } = await startFirstServer("node", 3, 20_000);
    const legs = await mixOn([...nodes, nodes[2]], first);
    hum(legs, TONES);

    await first.kill();
    await expectMixMinus(legs, TONES);
    const heirs = await adoptionOf(legs, await succeed(IDENTITY));
    await settle();
    await fleet.expectRejoined(legs, TONES);

    await heirs[0].channel.close();
    await nodes[0].carries(0);
    await nodes[1].carries(2);
    await nodes[2].carries(3);
    await fleet.expectRejoined(legs.slice(1), TONES.slice(1));
    heirs[3].channel.unmix();
    await until(() => heirs[3].log.includes("mix finished"), "the unmix");
    await expectToHear(legs[1], [TONES[2]], [TONES[0], TONES[1], TONES[3]]);
  });

  it("leaves nothing to a server with another identity: its calls close after the grace period", async () => {
    const { first, nodes, succeed } = await startFirstServer("server", 1, 1500);
    const [node] = nodes;
    await mixOn([node, node], first);

    const start = performance.now();
    await first.kill();
    const adopted = await succeed("switch-2");
    const own = await openLeg();
    await until(() => node.closes.length === 2, "the node's own closes");
    expect(performance.now() - start, "ms of grace").to.be.above(1450);
    expect(node.closes).to.deep.equal(["server-lost", "server-lost"]);
    await node.carries(1);
    expect([...adopted, ...closesOf(own)]).to.deep.equal([]);
  });
});
