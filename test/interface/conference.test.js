const { expect } = require("chai");

const { G722, PCMA, PCMU, Pacer, split, toneLevel } = require("../../examples/phone");
const { LEVEL, expectMixMinus, expectToHear, expectTones, hum, sine, through } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openMix } = require("../support/leg");
const packets = require("../support/packets");
const { soupOf } = require("../support/wav");

const { distinct, expectGapless, expectOneStream, marked, valuesOf } = packets;

const openConference = (...codecs) => openMix(...codecs.map((codec) => ({ codec })));

/** The sample value that most of the next second has. */
async function usualSample(peer) {
  await peer.listen(200);
  const samples = (await peer.listen(1000)).sort();
  return samples[samples.length / 2];
}

describe("a conference", () => {
  useEngine();

  it("sends every member silence, 50 times a second, before anyone speaks", async () => {
    const legs = await openConference(PCMU, PCMA, G722);
    for (const leg of legs) {
      const received = await leg.peer.waitFor(200);
      expect(valuesOf(received, "payloadType")).to.deep.equal([leg.peer.codec.payloadType]);
      expect(marked(received)).to.be.empty;
      expectGapless(received);
      expectOneStream(leg);
      expect(Math.max(...distinct(leg.peer.heard).map(Math.abs))).to.be.at.most(8);

      // Stalls only make packets late, so the most punctual of each second show the engine's clock.
      const lateness = received.map(({ at }, i) => at - 20 * i);
      expect(Math.min(...lateness.slice(150)) - Math.min(...lateness.slice(0, 50))).to.be.closeTo(0, 10);
    }
  });

  it("lets each member hear all the others and not themselves, across codecs", async () => {
    const legs = await openConference(PCMU, PCMA, G722, PCMU, G722);
    const frequencies = [310, 730, 1170, 1790, 2570];
    hum(legs, frequencies);
    await expectMixMinus(legs, frequencies);
    for (const leg of legs) expectGapless(leg.peer.packets);
  });

  it("keeps wideband between wideband members, and does not alias it for the rest", async () => {
    const [wideA, wideB, narrow] = await openConference(G722, G722, PCMU);
    hum([wideA, narrow], [5500, 700]);
    await Promise.all([expectToHear(wideB, [5500, 700]), expectToHear(narrow, [], [2500, 700])]);
  });

  it("keeps G.722 listeners clean as one of them starts and stops talking", async () => {
    const [talker, a, b] = await openConference(PCMU, G722, G722);
    hum([talker], [440]);
    await Promise.all([expectToHear(a, [440]), expectToHear(b, [440])]);
    hum([a], [1200]);
    await Promise.all([expectToHear(a, [440], [1200]), expectToHear(b, [440, 1200])]);
    a.peer.hush();
    await Promise.all([expectToHear(a, [440], [1200]), expectToHear(b, [440], [1200])]);
  });

  it("adds members with no change of gain and no dither", async () => {
    const [a, b, listener] = await openConference(PCMU, PCMU, PCMU);
    a.peer.talk(() => 1884);
    b.peer.talk(() => -620);
    const [sum] = through(PCMU, Int16Array.of(1884 - 620));
    const heard = await Promise.all([a, b, listener].map(({ peer }) => usualSample(peer)));
    expect(heard).to.deep.equal([-620, 1884, sum]);
    const steadyFrames = split(listener.peer.heard, 160).filter((frame) => frame.every((x) => x === sum));
    expect(steadyFrames.length).to.be.above(25);
  });

  it("plays a member's prompt to the others, on top of that member's voice", async () => {
    const [player, ...others] = await openConference(PCMU, PCMA, G722);
    hum([player], [440]);
    player.channel.play({ ...soupOf(sine(1200, 1000)), loop: true });
    await Promise.all([
      expectToHear(player, [], [440, 1200]),
      ...others.map((leg) => expectToHear(leg, [440, 1200])),
    ]);
  });

  it("follows a member's change of codec", async () => {
    const legs = await openConference(PCMU, PCMU, PCMU);
    legs[0].peer.useCodec(G722);
    await legs[0].reoffer();
    hum(legs, [440, 700, 1200]);
    await expectMixMinus(legs, [440, 700, 1200]);
    expect(legs[0].peer.audio.at(-1).payloadType).to.equal(9);
    expectGapless(legs[0].peer.packets);
  });

  it("waits for a member who has no address yet", async () => {
    const [talker, , late] = await openMix({}, {}, { remote: undefined });
    hum([talker], [440]);
    await talker.peer.waitFor(15);
    expect(late.peer.packets).to.be.empty;
    late.channel.remote(late.peer.remote);
    await expectToHear(late, [440]);
  });

  it("conceals lost packets, and does not repeat the last one for ever", async () => {
    const [talker, listener] = await openConference(PCMU, PCMU, PCMU);
    const made = talker.peer.packetize(sine(400, 2000));
    const talking = talker.peer.pace(made.map((packet, i) => (i % 5 === 3 ? undefined : packet)));
    await listener.peer.listen(300);
    const heard = await listener.peer.listen(1500);
    await talking;

    // Fifteen of these frames were lost on the way.
    const stallMs = packets.worstStallMs(listener.peer.audio);
    const levels = split(heard, 160).map((frame) => toneLevel(frame, 8000, 400) / LEVEL);
    expect(levels.filter((level) => level < 0.5).length, "faint frames").to.be.at.most(stallMs / 20 + 1);
    await listener.peer.listen(600);
    expect(distinct(await listener.peer.listen(100))).to.deep.equal([0]);
  });

  it("counts the frames that it conceals for packets known to be lost", async () => {
    const [talker] = await openConference(PCMU, PCMU, PCMU);
    const made = talker.peer.packetize(sine(400, 1500));
    const pacer = new Pacer();
    for (let i = 0; i < made.length; i += 5) {
      // A loss is counted only if the next packet is there by its turn, so that one is sent early.
      await talker.peer.pace(made.slice(i, i + 2), 20, pacer);
      talker.peer.send([made[i + 2], made[i + 4]]);
      await pacer.wait(60);
    }
    expect((await talker.counted()).in.concealed).to.be.within(10, 15);
  });

  it("deepens its buffer for a member with jitter", async () => {
    const [talker, listener] = await openConference(PCMU, PCMU, PCMU);
    const pacer = new Pacer();
    const speakInBursts = async (ms) => {
      const made = talker.peer.packetize(sine(400, ms));
      while (made.length > 0) {
        talker.peer.send(made.splice(0, 5));
        await pacer.wait(100);
      }
    };
    await speakInBursts(1500);
    const [heard] = await Promise.all([listener.peer.listen(1000), speakInBursts(1200)]);
    expectTones(heard, 8000, [400]);
    expect((await talker.counted()).in.bufferms).to.be.within(40, 200);
  });
});
