const { expect } = require("chai");

const { G722, PCMA } = require("../../examples/phone");
const { expectMixMinus, expectToHear, expectTones, hum } = require("../support/audio");
const { expectInUse, useFleet } = require("../support/fleet");
const { mix, openLeg, openMix } = require("../support/leg");
const { expectOneStream, expectStandardPress } = require("../support/packets");
const { record } = require("../support/recording");
const { settle } = require("../support/wait");

const TONES = [310, 730, 1170, 1790, 2570];
const [CALLER, AGENT, COACH] = TONES;

/** Has every leg hum, and expects each to hear all the others once. */
function expectAllToHearEachOther(legs, absent = []) {
  const tones = TONES.slice(0, legs.length);
  hum(legs, tones);
  const others = (i) => tones.filter((_, j) => j !== i);
  return Promise.all(legs.map((leg, i) => expectToHear(leg, others(i), [tones[i], ...absent])));
}

describe("a conference over three nodes", () => {
  const nodes = useFleet(3);
  /** Mixes a leg on each of the numbered nodes. */
  const openOn = (places, options) => openMix(...places.map((place) => nodes[place].at(options)));

  it("lets each member hear all the others and not themselves, over one trunk a node", async () => {
    const [first, second, third] = nodes;
    const [wide, alaw] = [{ codec: G722 }, { codec: PCMA }];
    const legs = await openMix(first.at(), second.at(alaw), third.at(wide), first.at(wide), second.at());
    await expectAllToHearEachOther(legs);
    await expectInUse(nodes, [2 + 2, 2 + 1, 1 + 1]);
    for (const leg of legs) expectOneStream(leg);
    expect(legs.flatMap(({ warnings }) => warnings)).to.be.empty;
  });

  it("keeps wideband through a hub whose own member is narrowband", async () => {
    const wide = { codec: G722 };
    const legs = await openMix(nodes[0].at(), nodes[1].at(wide), nodes[2].at(wide), nodes[2].at());
    hum(legs.slice(0, 3), [700, 5500, 6300]);
    await Promise.all([
      expectToHear(legs[1], [700, 6300], [5500]),
      expectToHear(legs[2], [700, 5500], [6300]),
      expectToHear(legs[0], [], [700, 2500, 1700]),
      expectToHear(legs[3], [700], [2500, 1700]),
    ]);
  });

  it("relays a digit once to every other member, and reports it on one", async () => {
    const [hub, presser, ...others] = await openOn([0, 1, 1, 2]);
    await presser.peer.press("5");
    const listeners = [hub, ...others];
    await Promise.all(listeners.map(({ peer }) => peer.waitFor(14, "dtmf")));
    await presser.peer.listen(600);
    for (const { peer } of listeners) expectStandardPress(peer.dtmf, "5");
    expect(presser.peer.dtmf).to.be.empty;
    expect([presser, ...listeners].map(({ digits }) => digits)).to.deep.equal(["5", "", "", ""]);
  });

  for (const [through, a, b] of [
    ["members on one node", 1, 2],
    ["members on two nodes", 0, 3],
  ]) {
    it(`merges with another that spans the same nodes, through ${through}`, async () => {
      const legs = [...(await openOn([0, 1])), ...(await openOn([1, 2, 0]))];
      hum(legs, TONES);
      await Promise.all([
        expectToHear(legs[0], [TONES[1]], TONES.slice(2)),
        expectToHear(legs[4], TONES.slice(2, 4), TONES.slice(0, 2)),
      ]);
      const before = legs.map(({ log }) => log.length);
      await mix(legs[a], legs[b]);
      await expectMixMinus(legs, TONES);
      await expectInUse(nodes, [2 + 1, 2 + 2, 1 + 1]);
      const gained = legs.map(({ log }, i) => log.length - before[i]);
      expect(gained, "new events").to.deep.equal(legs.map((_, i) => Number(i === a || i === b)));
    });
  }

  for (const leave of ["close", "unmix"]) {
    it(`carries on, with no event, after the hub's last member's ${leave}()`, async () => {
      const [hub, ...rest] = await openOn([0, 1, 2, 2]);
      await expectInUse(nodes, [1 + 2, 1 + 1, 2 + 1]);
      hum([hub], [TONES[4]]);
      hub.channel[leave]();
      await expectInUse(nodes, [leave === "close" ? 0 : 1, 1 + 1, 2 + 1]);
      await expectAllToHearEachOther(rest, [TONES[4]]);
      for (const leg of rest) {
        expect([...leg.log, ...leg.warnings]).to.deep.equal(["mix start"]);
        expectOneStream(leg);
      }
    });
  }

  it("drops each trunk with the last member behind it", async () => {
    const [a, b, c, d, e] = await openOn([0, 0, 1, 1, 2]);
    await e.close();
    await expectInUse(nodes, [2 + 1, 2 + 1, 0]);
    await c.close();
    await expectAllToHearEachOther([a, b, d]);
    await d.close();
    await expectInUse(nodes, [2, 0, 0]);
    await expectMixMinus([a, b], TONES.slice(0, 2));
  });

  it("is recorded by a member, with the other nodes' members on the far side", async () => {
    const legs = await openOn([0, 1, 2]);
    hum(legs, TONES);
    await legs[1].peer.listen(200);
    const recording = await record(legs[1]);
    await legs[1].peer.listen(1200);
    const { left, right } = await recording.finish();
    expectTones(left, 8000, [TONES[1]], [TONES[0], TONES[2]]);
    expectTones(right, 8000, [TONES[0], TONES[2]], [TONES[1]]);
  });

  describe("with a coach", () => {
    for (const [where, places] of [
      ["each on a node of their own", [0, 1, 2]],
      ["beside the caller", [0, 1, 0]],
      ["beside the agent", [0, 1, 1]],
      ["away from the other two", [0, 0, 1]],
    ]) {
      it(`lets only the chosen member hear the coach, ${where}`, async () => {
        const legs = await openOn(places);
        const [caller, agent, coach] = legs;
        const expectCoaching = (pupil, other) => {
          const [own, others] = pupil === agent ? [AGENT, CALLER] : [CALLER, AGENT];
          return Promise.all([
            expectToHear(pupil, [others, COACH], [own]),
            expectToHear(other, [own], [others, COACH]),
            expectToHear(coach, [CALLER, AGENT], [COACH]),
          ]);
        };
        await coach.configure({ coach: agent.channel });
        hum(legs, TONES);
        await expectCoaching(agent, caller);
        await coach.configure({ coach: caller.channel });
        await expectCoaching(caller, agent);
        await coach.configure({ coach: false });
        await expectMixMinus(legs, [CALLER, AGENT, COACH]);
      });
    }

    it("never lets the caller hear a coach who joins talking, or whose pupil leaves", async () => {
      const [caller, agent] = await openOn([0, 1]);
      const coach = await openLeg(nodes[2].at());
      await coach.configure({ coach: agent.channel });
      hum([coach], [COACH]);
      await mix(coach, caller);
      await expectToHear(agent, [COACH]);
      await agent.close();
      await expectInUse(nodes, [1 + 1, 0, 1 + 1]);
      await settle();
      expect(caller.peer.heard.filter((sample) => sample !== 0)).to.have.length(0);
    });
  });
});
