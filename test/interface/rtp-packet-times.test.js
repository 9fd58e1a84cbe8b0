const { expect } = require("chai");

const { G722, PCMU, Pacer } = require("../../examples/phone");
const audio = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { expectGapless, expectOneStream, timestampSteps, worstStallMs } = require("../support/packets");
const { record } = require("../support/recording");
const { until } = require("../support/wait");

const { excerpt, expectSamples, expectTones, framesWithTone, sine, through } = audio;

const HERTZ = 443;
/** Packet sizes in ms, and how long each is kept up: about 2 s, in whole packets. */
const SECTIONS = [
  [40, 2000],
  [20, 2000],
  [10, 2010],
  [30, 2010],
  [60, 1980],
];
const TOTAL_MS = 10_000;

/** Sends one 10 s tone in packets of changing size; resolves with what it decodes to. */
async function speak({ peer }) {
  const { sampleRate } = peer.codec;
  const speech = sine(HERTZ, TOTAL_MS, sampleRate);
  const pacer = new Pacer();
  let sentMs = 0;
  for (const [packetMs, ms] of SECTIONS) {
    const section = speech.subarray((sentMs * sampleRate) / 1000, ((sentMs += ms) * sampleRate) / 1000);
    await peer.pace(peer.packetize(section, packetMs), packetMs, pacer);
  }
  return through(peer.codec, speech);
}

async function bridged(from, to) {
  const [a, b] = await openBridge({ codec: from }, { codec: to });
  const speech = await speak(a);
  const octets = () => b.peer.audio.reduce((sum, { payload }) => sum + payload.length, 0);
  await until(
    () => octets() >= 8 * TOTAL_MS,
    () => `10 s of audio; ${octets() / 8} ms came`,
  );

  expectOneStream(b);
  const durations = b.peer.audio.slice(0, -1).map(({ payload }) => payload.length);
  expect(timestampSteps(b.peer.audio)).to.deep.equal(durations);
  return { speech, heard: b.peer.heard };
}

describeTogether("packets of 40, 20, 10, 30 and 60 ms", 30_000, {
  async "cross a bridge exactly"() {
    const { speech, heard } = await bridged(PCMU, PCMU);
    expectSamples(heard, speech);
  },

  async "cross a transcoding bridge as an unbroken tone"() {
    const { heard } = await bridged(PCMU, G722);
    expect(framesWithTone(heard, 16000, HERTZ)).to.deep.equal(Array(500).fill(true));
    expectTones(heard, 16000, [HERTZ]);
  },

  async "are recorded exactly"() {
    await Promise.all(
      [PCMU, G722].map(async (codec) => {
        const leg = await openLeg({ codec });
        const recording = await record(leg);
        const speech = await speak(leg);
        expectSamples((await recording.finish()).left, speech, codec.name);
      }),
    );
  },

  async "reach a conference as an unbroken tone in 20 ms packets"() {
    const [talker, listener] = await openMix({}, {}, {});
    await speak(talker);
    await listener.peer.listen(400);
    expectGapless(listener.peer.packets);

    const { heard } = listener.peer;
    const frames = framesWithTone(heard, 8000, HERTZ);
    const [first, last] = [frames.indexOf(true), frames.lastIndexOf(true)];
    const stallMs = worstStallMs(listener.peer.packets);
    const brokenMs = 20 * frames.slice(first, last).filter((present) => !present).length;
    expect(brokenMs, "ms without the tone").to.be.at.most(2 * stallMs);
    expect(20 * (last + 1 - first), "the tone's length").to.be.closeTo(TOTAL_MS, 200 + stallMs);
    for (let ms = 20 * first; ms < 20 * first + TOTAL_MS; ms += 2000) {
      expectTones(excerpt(heard, ms, ms + 2000), 8000, [HERTZ]);
    }
  },
});
