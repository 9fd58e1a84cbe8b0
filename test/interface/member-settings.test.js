const { expect } = require("chai");

const { G722, PCMA, tone } = require("../../examples/phone");
const audio = require("../support/audio");
const { useEngine } = require("../support/engine");
const { mix, openBridge, openLeg, openMix } = require("../support/leg");
const { expectNothingMore, expectOneStream, expectPayloads, keysOf } = require("../support/packets");
const { record } = require("../support/recording");
const { listenTo } = require("../support/streams");
const { settle } = require("../support/wait");

const { LEVEL, expectMixMinus, expectToHear, expectTones, hum, noise, peak } = audio;
const [CALLER, AGENT, COACH] = [450, 750, 1150];

/** Runs a test on a pair and on a conference at once. The first member is opened with `settings`. */
function inBothGroups(settings, test) {
  const groups = [[{}], [{}, { codec: G722 }]];
  return Promise.all(groups.map(async (others) => test(...(await openMix(settings, ...others)))));
}

/** A tone that `decibels` of gain bring to the usual level. */
const toneBefore = (decibels) => tone(CALLER, LEVEL / 10 ** (decibels / 20));

/** A pair may send nothing at all, where a conference sends silence. */
async function expectSilence({ peer }) {
  await settle();
  const first = peer.heard.length;
  await settle();
  await settle();
  expect(peak(peer.heard.subarray(first))).to.be.at.most(8);
}

describe("in a pair and in a conference", () => {
  useEngine();

  it("gain changes a member's voice for the others, and not what it hears or its own streams", () =>
    inBothGroups({ gain: -12 }, async (member, other) => {
      member.peer.talk(toneBefore(-12));
      hum([other], [AGENT]);
      await Promise.all([expectToHear(other, [CALLER]), expectToHear(member, [AGENT], [CALLER])]);

      await member.configure({ gain: 20 });
      member.peer.talk(toneBefore(20));
      const listener = await listenTo(member);
      const [[own]] = await Promise.all([listener.listen(900), expectToHear(other, [CALLER])]);
      expectTones(
        own.map((sample) => 10 * sample),
        8000,
        [CALLER],
      );
    }));

  it("gain never wraps a loud voice round", () =>
    inBothGroups({ gain: 20 }, async (member, { peer }) => {
      member.peer.talk(() => 20000);
      await peer.listen(200);
      expect(audio.median(await peer.listen(400))).to.be.above(20000);
      expect(peer.heard.filter((sample) => sample < -100)).to.have.length(0);
    }));

  it("mute keeps a voice from the others, but not from its own recordings and streams", () =>
    inBothGroups({ mute: true }, async (member, other) => {
      hum([member, other], [CALLER, AGENT]);
      const [recording, listener] = [await record(member), await listenTo(member)];
      const [[own]] = await Promise.all([listener.listen(900), expectToHear(member, [AGENT])]);
      expectTones(own, 8000, [CALLER]);
      expectTones((await recording.finish()).left, 8000, [CALLER]);
      expect(peak(other.peer.heard)).to.equal(0);

      await member.configure({ mute: false });
      await expectToHear(other, [CALLER]);
      expectOneStream(other);
    }));

  it("a muted member's digits are reported but not relayed", () =>
    inBothGroups({ mute: true }, async (member, other) => {
      await member.peer.press("1");
      await member.event("telephone-event 1");
      await member.configure({ mute: false });
      await member.peer.press("2");
      expect(keysOf(await other.peer.waitFor(14, "dtmf"))).to.equal("2");
      expect(member.digits).to.equal("12");
    }));

  it("a gate shuts out what is below its power, 300 unless given", () =>
    inBothGroups({ gate: true }, async (member, other) => {
      const holdPower = (power) => member.peer.talk(tone(CALLER, Math.SQRT2 * power));
      const expectPower = async (power) => {
        await other.peer.listen(200);
        expect(audio.medianPower(await other.peer.listen(500))).to.be.closeTo(power, 0.1 * power);
      };
      holdPower(200);
      await expectSilence(other);
      holdPower(400);
      await expectPower(400);

      await member.configure({ gate: 2000 });
      await member.counted(member.peer.sent + 40);
      await expectSilence(other);
      await member.configure({ gate: false });
      await expectPower(400);
    }));
});

describe("configure", () => {
  useEngine();

  it("keeps omitted keys, and lasts from one mix to the next", async () => {
    const [member, first] = [await openLeg(), await openLeg()];
    await member.configure({ gain: 6, mute: true });
    member.peer.talk(toneBefore(6));
    await mix(member, first);
    await expectSilence(first);
    await member.channel.unmix();

    const [second] = await openBridge({}, { codec: PCMA });
    await mix(second, member);
    await member.configure({});
    await expectSilence(second);
    await member.configure({ mute: false });
    await expectToHear(second, [CALLER]);
    expect(member.log).to.deep.equal(["mix start", "mix finished", "mix start"]);
  });

  it("gives a pair its exact forwarding back with the defaults", async () => {
    const [a, b] = await openBridge({ gain: 6, mute: true, gate: true }, {});
    await a.configure({ gain: 0, mute: false, gate: false });
    const sent = a.peer.packetize(noise(300), 30);
    await a.peer.pace(sent, 30);
    expectPayloads(await b.peer.waitFor(10), sent);
  });
});

describe("a coach", () => {
  useEngine();

  it("hears everyone and is heard by one member, until that is changed", async () => {
    const legs = await openMix({}, { codec: G722 }, { codec: PCMA });
    const [caller, agent, coach] = legs;
    await coach.configure({ coach: agent.channel });
    hum(legs, [CALLER, AGENT, COACH]);
    const listener = await listenTo(caller, { direction: "out" });
    const [[callerOut]] = await Promise.all([
      listener.listen(900),
      expectToHear(caller, [AGENT], [CALLER, COACH]),
      expectToHear(agent, [CALLER, COACH], [AGENT]),
      expectToHear(coach, [CALLER, AGENT], [COACH]),
    ]);
    expectTones(callerOut, 8000, [AGENT], [COACH]);

    await coach.configure({ coach: caller.channel });
    await Promise.all([expectToHear(caller, [AGENT, COACH]), expectToHear(agent, [CALLER], [COACH])]);
    await coach.configure({ coach: false });
    await expectMixMinus(legs, [CALLER, AGENT, COACH]);
  });

  it("is heard by nobody before its target joins or after it leaves", async () => {
    const [agent, caller, coach] = [await openLeg(), await openLeg(), await openLeg()];
    await coach.configure({ coach: agent.channel });
    hum([coach], [COACH]);
    await mix(caller, coach);
    await expectSilence(caller);
    expect(agent.peer.packets).to.be.empty;

    await mix(caller, agent);
    await expectToHear(agent, [COACH]);
    await agent.close();
    await expectSilence(caller);
    // A newcomer may be given the place that the target had.
    const newcomer = await openLeg();
    await mix(caller, newcomer);
    await newcomer.peer.listen(300);
    for (const { peer } of [caller, newcomer]) expect(peak(peer.heard)).to.equal(0);
  });

  it("is heard by its target in a pair", async () => {
    const [coach, agent] = await openBridge();
    await coach.configure({ coach: agent.channel });
    hum([coach, agent], [COACH, AGENT]);
    await expectMixMinus([coach, agent], [COACH, AGENT]);
  });

  it("has its digits reported but not relayed", async () => {
    const [coach, agent, caller] = await openMix({}, {}, {});
    await coach.configure({ coach: agent.channel });
    await coach.peer.press("5");
    await coach.event("telephone-event 5");
    await settle();
    expect([...agent.peer.dtmf, ...caller.peer.dtmf]).to.be.empty;

    await caller.close();
    await coach.peer.press("6");
    await coach.event("telephone-event 6");
    await expectNothingMore(agent.peer);
    expect(agent.peer.dtmf).to.be.empty;
  });
});
