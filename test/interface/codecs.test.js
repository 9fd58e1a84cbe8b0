const { expect } = require("chai");

const { G722, PCMA, PCMU, toneLevel } = require("../../examples/phone");
const audio = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openBridge, openLeg } = require("../support/leg");
const { expectGapless, expectPayloads, valuesOf } = require("../support/packets");
const { record } = require("../support/recording");
const { soupOf } = require("../support/wav");

const { expectSamples, expectTones, noise, rms, sine, through, voice } = audio;
const CODECS = [PCMU, PCMA, G722];

/** Sends audio over a bridge, faster than real time, and resolves with the packets at both ends. */
async function carry(from, to, samples) {
  const [a, b] = await openBridge({ codec: from }, { codec: to });
  const sent = a.peer.packetize(samples);
  await a.peer.pace(sent, 5);
  return { sent, received: await b.peer.waitFor(sent.length), heard: b.peer.heard };
}

describe("codecs", () => {
  useEngine();

  for (const from of CODECS) {
    for (const to of CODECS) {
      it(`carry ${from.name} to ${to.name} cleanly, at unity gain across the telephone band`, async () => {
        for (const hertz of [300, 1010, 3200]) {
          const { received, heard } = await carry(from, to, sine(hertz, 400, from.sampleRate));
          expect(valuesOf(received, "payloadType")).to.deep.equal([to.payloadType]);
          expectGapless(received);
          expectTones(heard, to.sampleRate, [hertz]);

          // All that is not the tone, clicks at packet edges included, must be 23 dB down.
          const settled = heard.subarray(to.sampleRate / 10);
          const tonePower = toneLevel(settled, to.sampleRate, hertz) ** 2 / 2;
          expect(rms(settled) ** 2 / tonePower - 1, `distortion at ${hertz} Hz`).to.be.below(0.005);
        }
      });
    }

    it(`pass ${from.name} to ${from.name} byte for byte`, async () => {
      const { sent, received } = await carry(from, from, noise(400));
      expectPayloads(received, sent);
    });
  }

  for (const [from, to] of [
    [PCMU, PCMA],
    [PCMA, PCMU],
  ]) {
    it(`convert every ${from.name} value to the ${to.name} one that G.711 gives`, async () => {
      const everyValue = from.decoder().decode(new Uint8Array(320).map((_, i) => i));
      expectSamples((await carry(from, to, everyValue)).heard, through(to, everyValue));
    });
  }

  it("filter out what a narrowband leg cannot carry, instead of aliasing it", async () => {
    const { heard } = await carry(G722, PCMU, sine(5500, 400, 16000));
    expectTones(heard, 8000, [], [2500]);
  });

  it("add no image above a narrowband leg's band", async () => {
    const { heard } = await carry(PCMU, G722, sine(2500, 400));
    expectTones(heard, 16000, [2500], [5500]);
  });

  it("keep the wideband of a G.722 leg in its recording", async () => {
    const leg = await openLeg({ codec: G722 });
    const recording = await record(leg, { numchannels: 1 });
    const speech = voice(600, 16000);
    await leg.peer.say(speech);
    const { rate, left } = await recording.finish();
    expect(rate).to.equal(16000);
    expectSamples(left, through(G722, speech));
  });

  it("keep the wideband of a prompt for a G.722 leg", async () => {
    const { channel, peer } = await openLeg({ codec: G722 });
    const speech = voice(600, 16000);
    channel.play(soupOf(speech, { rate: 16000 }));
    await peer.waitFor(30);
    expectSamples(peer.heard, through(G722, speech));
  });
});
