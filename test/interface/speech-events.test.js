const { expect } = require("chai");

const { G722, join, silence, tone } = require("../../examples/phone");
const { LEVEL, noise, sine } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { allSent, expectGapless, expectPayloads } = require("../support/packets");
const { bare } = require("../support/remote");
const { speakTo } = require("../support/streams");

const speechOf = (leg) => leg.events.filter(({ action }) => action === "speech");
const changesOf = (leg) => speechOf(leg).map(({ event }) => event);
const atPower = (power, ms) => sine(500, ms, 8000, Math.SQRT2 * power);

describe("speech events", () => {
  useEngine();

  it("mark the start and end of speech, alone, bridged, in a conference or muted", async () => {
    const groups = [
      [{ speech: true }],
      [{ speech: true, codec: G722 }, {}],
      [{ speech: true }, {}, {}],
      [{ speech: true, mute: true, gain: -30 }, {}, {}],
    ];
    await Promise.all(
      groups.map(async (options) => {
        const [leg, ...others] = await openMix(...options);
        const named = [];
        leg.channel.em.on("speech", (event) => named.push(bare(event, leg.channel)));
        for (const nth of [1, 2]) {
          leg.peer.talk(tone(500, LEVEL));
          await leg.event("speech speaking", { nth });
          leg.peer.talk(silence);
          await leg.event("speech silence", { nth });
        }
        expect(changesOf(leg)).to.deep.equal(["speaking", "silence", "speaking", "silence"]);
        expect(named).to.deep.equal(speechOf(leg));
        expect(named[0]).to.have.keys("action", "event", "power");
        expect(named[0].power).to.be.closeTo(LEVEL / Math.SQRT2, LEVEL / 10);
        expect(named[1].power).to.be.below(300);
        expect(others.flatMap(speechOf)).to.be.empty;
      }),
    );
  });

  it("end speech when the packets stop", async () => {
    const leg = await openLeg({ speech: true });
    await leg.peer.say(noise(200));
    await leg.event("speech silence");
    expect(leg.log).to.deep.equal(["speech speaking", "speech silence"]);
    expect(leg.peer.packets).to.be.empty;
  });

  it("run on through the gaps between words", async () => {
    const leg = await openLeg({ speech: true });
    await leg.peer.say(join(Array(4).fill(join([noise(160), new Int16Array(8 * 60)]))));
    await leg.event("speech silence");
    expect(changesOf(leg)).to.deep.equal(["speaking", "silence"]);
  });

  it("need a power of 300, or the one given", async () => {
    const cases = [
      [true, 200, 400],
      [3000, 2000, 4000],
    ];
    await Promise.all(
      cases.map(async ([speech, quiet, loud]) => {
        const leg = await openLeg({ speech });
        await leg.peer.say(join([atPower(quiet, 400), atPower(loud, 300)]));
        expect((await leg.event("speech speaking")).power).to.be.closeTo(loud, 0.1 * loud);
      }),
    );
  });

  it("come only while opted in, and leave a bridge exact", async () => {
    const [a, b] = await openBridge();
    const named = [];
    a.channel.em.on("speech", ({ event }) => named.push(event));
    const sent = await a.peer.say(noise(200, 1));
    expect(named).to.be.empty;

    await a.configure({ speech: true });
    sent.push(...(await a.peer.say(noise(200, 2))));
    await a.event("speech silence");
    await a.configure({ speech: false });
    sent.push(...(await a.peer.say(noise(300, 3))));
    expectPayloads(await b.peer.waitFor(sent.length), sent);
    expect(named).to.deep.equal(["speaking", "silence"]);
    expect(changesOf(a)).to.deep.equal(named);
  });

  it("let a caller barge in on a write stream, which does not set them off itself", async () => {
    const leg = await openLeg({ speech: true });
    const { writer } = speakTo(leg, noise(10_000));
    const reply = writer.mark("reply");
    leg.channel.em.on("speech", ({ event }) => event === "speaking" && writer.clear());
    await leg.peer.say(new Int16Array(8 * 300));
    expect(leg.log).to.be.empty;

    const before = leg.peer.packets.length;
    leg.peer.talk(tone(500, LEVEL));
    expect(await reply).to.equal(false);
    const received = await allSent(leg);
    expectGapless(received);
    expect(20 * (received.length - before), "ms of talking over the caller").to.be.below(600);
  });
});
