const { expect } = require("chai");

const { G722, PCMA, Pacer, join } = require("../../examples/phone");
const { excerpt, expectTones, framesWithTone, hum, noise, sine } = require("../support/audio");
const { COMFORT_NOISE } = require("../support/codecs");
const { describeTogether } = require("../support/engine");
const { mix, openBridge, openLeg, openMix } = require("../support/leg");
const { expectGapless, expectPayloads, worstStallMs } = require("../support/packets");
const { record } = require("../support/recording");
const { settle, sleep } = require("../support/wait");

/** One leg talks for 2 s, rests for 5 s and talks for 2 s; the other talks throughout. */
async function expectAlignedAcrossARest(comfortNoise) {
  const [a, b] = await openBridge();
  const recording = await record(a);

  const opening = a.peer.packetize(sine(500, 2000));
  const rest = Array.from({ length: 250 }, (_, i) => {
    const packet = comfortNoise && i % 25 === 0 && a.peer.stream.packet(COMFORT_NOISE, Buffer.of(70));
    a.peer.stream.advance(160);
    return packet;
  });
  const fromA = [...opening, ...rest, ...a.peer.packetize(sine(800, 2000))];
  const fromB = b.peer.packetize(join([sine(1200, 7000), sine(1700, 2000)]));
  const pacer = new Pacer();
  for (const [i, packet] of fromB.entries()) {
    b.peer.send([packet]);
    await a.peer.pace([fromA[i]], 20, pacer);
  }
  await b.counted();
  const { left, right, ms } = await recording.finish();

  const stallMs = worstStallMs(a.peer.audio);
  const onsetMs = (side, hertz) => 20 * framesWithTone(side, 8000, hertz).indexOf(true);
  expect(ms).to.be.closeTo(9000, 100 + 2 * stallMs);
  expect(onsetMs(left, 800)).to.be.closeTo(7000, 100 + 2 * stallMs);
  expect(onsetMs(left, 800)).to.be.closeTo(onsetMs(right, 1700), 40 + stallMs);
  expect(onsetMs(left, 500)).to.be.closeTo(onsetMs(right, 1200), 40 + stallMs);
  const resting = excerpt(left, 2200 + 2 * stallMs, 6900 - 2 * stallMs);
  expect(
    resting.filter((sample) => Math.abs(sample) > 100),
    "noise in the rest",
  ).to.have.length(0);
}

describeTogether("recording a mixed channel", 30_000, {
  async "puts the other party of a bridge on the right, and leaves the bridge exact"() {
    const [a, b] = await openBridge();
    const recording = await record(a);
    const [sent] = await Promise.all([a.peer.say(sine(441, 1000)), b.peer.say(sine(1200, 1000))]);
    const { left, right } = await recording.finish();
    expectTones(left, 8000, [441], [1200]);
    expectTones(right, 8000, [1200], [441]);
    expectPayloads(await b.peer.waitFor(50), sent);
    expectGapless(b.peer.packets);
  },

  async "writes while either party speaks, and not while neither does"() {
    const [a, b] = await openBridge();
    const recording = await record(a);
    await sleep(500);
    await b.peer.say(sine(1200, 600));
    await sleep(1500);
    await a.peer.say(sine(440, 600));
    await sleep(500);
    const { left, right, ms } = await recording.finish();
    expect(ms).to.be.within(1200 - 20, 1200 + 500);
    expectTones(excerpt(right, 0, 600), 8000, [1200]);
    expectTones(excerpt(left, ms - 600), 8000, [440]);
  },

  async "uses each leg's own rate across a transcoding bridge"() {
    const [narrow, wide] = await openBridge({ codec: PCMA }, { codec: G722 });
    const recordings = [await record(narrow), await record(wide)];
    await Promise.all([narrow.peer.say(sine(440, 1000)), wide.peer.say(sine(1200, 1000, 16000))]);
    const [narrowWav, wideWav] = [await recordings[0].finish(), await recordings[1].finish()];
    expect([narrowWav.rate, wideWav.rate]).to.deep.equal([8000, 16000]);
    expectTones(narrowWav.right, 8000, [1200], [440]);
    expectTones(wideWav.right, 16000, [440], [1200]);
  },

  async "puts what a conference member hears on the right"() {
    const legs = await openMix({}, { codec: PCMA }, { codec: G722 });
    hum(legs, [440, 700, 1200]);
    const recording = await record(legs[0]);
    await legs[0].peer.listen(1200);
    const { left, right } = await recording.finish();
    for (const leg of legs) leg.peer.hush();
    expectTones(left, 8000, [440], [700, 1200]);
    expectTones(right, 8000, [700, 1200], [440]);
  },

  async "runs on through mix and unmix"() {
    const [a, b] = [await openLeg(), await openLeg()];
    const recording = await record(a, { direction: "in" });
    await a.peer.say(sine(500, 600));
    await mix(a, b);
    await a.peer.say(sine(900, 600));
    a.channel.unmix();
    await a.peer.say(sine(1300, 600));
    await settle();
    const { left } = await recording.finish();
    for (const hertz of [500, 900, 1300]) {
      const frames = framesWithTone(left, 8000, hertz).filter(Boolean);
      expect(frames.length, `frames of ${hertz} Hz`).to.be.within(27, 38);
    }
    expect(recording.events).to.have.length(2);
  },

  async "keeps a paused stretch of both parties out"() {
    const [a, b] = await openBridge();
    const recording = await record(a, { numchannels: 1 });
    const bothSay = (samples) => Promise.all([a.peer.say(samples), b.peer.say(samples)]);
    await bothSay(noise(400, 1, 1));
    a.channel.record({ file: recording.file, pause: true });
    await settle();
    await bothSay(sine(1000, 1000));
    await Promise.all([a.counted(), b.counted()]);
    a.channel.record({ file: recording.file });
    await a.event("record recording", { nth: 2 });
    await bothSay(noise(400, 2, 1));

    const { left, ms } = await recording.finish();
    expect(ms).to.be.at.least(700);
    expect(
      left.filter((sample) => Math.abs(sample) > 1000),
      "samples of the paused tone",
    ).to.have.length(0);
  },

  "keeps the parties aligned across 5 s of nothing from one": () => expectAlignedAcrossARest(false),

  "keeps the parties aligned across 5 s of comfort noise from one": () => expectAlignedAcrossARest(true),
});
