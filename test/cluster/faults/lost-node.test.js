const { expect } = require("chai");

const { expectToHear, hum } = require("../../support/audio");
const { cleanUp } = require("../../support/cleanup");
const { openChannel, openLeg } = require("../../support/leg");
const { listenTo } = require("../../support/streams");
const { settle, until } = require("../../support/wait");
const fleet = require("./support/fleet");

const { TONES, closesOf, expectFoundSince, expectRejoined, mixOn, reaches, startFleet, stateOf } = fleet;

describe("a lost node", function () {
  this.timeout(40_000);
  afterEach(cleanUp);

  it("closes each of its channels once when killed, and new calls go elsewhere", async () => {
    const [doomed, other] = await startFleet(2, { grace: 300 });
    const lost = await mixOn([doomed, doomed]);
    const kept = await openLeg({ nodeinstance: other.instance });
    const listener = await listenTo(lost[0]);

    const start = performance.now();
    await doomed.kill();
    await until(() => stateOf(doomed) !== "active", "the node to be missed");
    expectFoundSince(start);
    const later = await openChannel([{ nodeinstance: doomed.instance }]);
    expect(later.connection.instance).to.equal(other.instance);

    for (const leg of lost) expect(await leg.event("close")).to.include({ reason: "node-lost" });
    await listener.event("close");
    expect(await lost[0].channel.close()).to.include({ reason: "node-lost" });
    expect(lost[0].channel.echo()).to.equal(false);
    await settle();
    expect([...lost, kept].map(closesOf)).to.deep.equal([["close node-lost"], ["close node-lost"], []]);
    expect(stateOf(doomed)).to.equal(undefined);
  });

  // The first two members' nodes tie for hub, so one of these is the hub, and the last never is.
  for (const [index, which] of ["first", "second", "last"].entries()) {
    it(`leaves a conference going among the rest when the ${which} of three nodes is killed`, async () => {
      const nodes = await startFleet(3, { grace: 300 });
      const [legs, tones] = [await mixOn(nodes), TONES.slice(0, 3)];
      hum(legs, tones);
      const counts = await Promise.all(nodes.map(async (node) => (await node.status()).channel.current));
      expect(counts.indexOf(3), "the hub, with a member and two trunks").to.be.oneOf([0, 1]);

      await nodes[index].kill();
      await legs[index].event("close node-lost");
      const rest = (all) => all.filter((_, i) => i !== index);
      for (const node of rest(nodes)) await node.carries(2);
      await expectRejoined(rest(legs), rest(tones));
      expect(rest(legs).flatMap(closesOf)).to.deep.equal([]);
    });
  }

  it("is found within 5 s when frozen as a hub, and comes back without its old channels", async () => {
    const [hub, ...others] = await startFleet(3, { grace: 300 });
    const legs = await mixOn([hub, hub, ...others]);
    await hub.carries(4);
    hum(legs, TONES);

    hub.signal("SIGSTOP");
    const start = performance.now();
    await until(() => stateOf(hub) !== "active", "the node to be missed");
    expectFoundSince(start);
    for (const leg of legs.slice(0, 2)) await leg.event("close node-lost");
    for (const node of others) await node.carries(2);
    await expectRejoined(legs.slice(2), TONES.slice(2));

    hub.signal("SIGCONT");
    await reaches(hub, "active");
    await hub.carries(0);
    await until(() => hub.closes.length === 2, "the node's own closes");
    expect(hub.closes).to.deep.equal(["server-lost", "server-lost"]);
    await expectToHear(legs[2], [TONES[3]], TONES.slice(0, 3));
    expect(legs.map(closesOf)).to.deep.equal([["close node-lost"], ["close node-lost"], [], []]);
  });
});
