const { expect } = require("chai");

const { G722, PCMU, join } = require("../../examples/phone");
const { expectFrames, expectSamples, framesWithTone, noise, peak, sine } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { keyTones, keysIn } = require("../support/key-tones");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { record } = require("../support/recording");
const { listenTo } = require("../support/streams");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

const HIDE = { hidedtmf: true };
const CARD = "4929";

/** The tones start at several places in a frame. */
function cardNumber(rate = 8000) {
  return join([
    new Int16Array(0.105 * rate),
    keyTones(CARD, { rate, onMs: 75, offMs: 80 }),
    new Int16Array(0.075 * rate),
  ]);
}

/** Resolves with both sides of a recording and of a read stream of `leg`, while `speaker` sends `samples`. */
async function capture(leg, speaker, samples) {
  const recording = await record(leg);
  const listener = await listenTo(leg, { direction: "both", numchannels: 2 });
  await speaker.peer.say(samples);
  const streamed = await listener.heardFrom(speaker);
  const { left, right } = await recording.finish();
  listener.reader.destroy();
  return { recorded: [left, right], streamed };
}

function expectNoTrace({ recorded, streamed }) {
  for (const side of recorded) expect(peak(side), "the recording's peak").to.be.below(100);
  for (const side of streamed) expect(peak(side), "the stream's peak").to.be.below(100);
}

describe("hidedtmf", () => {
  useEngine();

  for (const codec of [PCMU, G722]) {
    it(`silences ${codec.name} tones from their first sample to their last, and raises no event`, async () => {
      const leg = await openLeg({ ...HIDE, codec });
      const captured = await capture(leg, leg, cardNumber(codec.sampleRate));
      expectNoTrace(captured);
      expect(captured.recorded[0].length / codec.sampleRate, "seconds recorded").to.be.at.least(0.8);
      expect(leg.digits).to.equal("");
    });
  }

  it("leaves digits to be reported by inbanddtmf and RFC 4733", async () => {
    const leg = await openLeg({ ...HIDE, inbanddtmf: "detect" });
    expectNoTrace(await capture(leg, leg, cardNumber()));
    await leg.peer.press("#");
    await leg.event("telephone-event #");
    expect(leg.digits).to.equal(`${CARD}#`);
  });

  it("hides the tones of any member of a mix", async () => {
    const groups = [await openBridge(HIDE, {}), await openMix(HIDE, {}, {})];
    await Promise.all(
      groups.map(async ([agent, caller]) => {
        expectNoTrace(await capture(agent, caller, cardNumber()));
        expect(agent.digits + caller.digits).to.equal("");
      }),
    );
  });

  it("leaves the tones in the call, for whatever takes the payment", async () => {
    const groups = [await openBridge(HIDE, {}), await openMix(HIDE, {}, {})];
    const heard = groups.map(async ([caller, { peer }]) => {
      await record(caller);
      await caller.peer.say(join([cardNumber(), new Int16Array(8 * 200)]));
      await settle();
      return keysIn(peer.heard);
    });
    expect(await Promise.all(heard), "keys heard in a pair and a conference").to.deep.equal([CARD, CARD]);
  });

  it("keeps the speech on either side of a key", async () => {
    const leg = await openLeg(HIDE);
    const speech = join([sine(400, 400), new Int16Array(800), keyTones("1"), sine(2500, 400)]);
    const { recorded, streamed } = await capture(leg, leg, speech);
    for (const [inbound] of [recorded, streamed]) {
      expect(keysIn(inbound)).to.equal("");
      for (const hertz of [400, 2500]) {
        expect(framesWithTone(inbound, 8000, hertz).filter(Boolean).length, `${hertz} Hz`).to.be.at.least(19);
      }
    }
  });

  it("loses none of the audio that it is holding back when a recording finishes", async () => {
    const leg = await openLeg(HIDE);
    const [recording, speech] = [await record(leg), noise(200)];
    leg.peer.send(leg.peer.packetize(speech));
    expectSamples((await recording.finish()).left, speech);
  });

  it("loses none of it from a read stream when the call ends", async () => {
    const leg = await openLeg(HIDE);
    const [listener, speech] = [await listenTo(leg), noise(200)];
    leg.peer.send(leg.peer.packetize(speech));
    await leg.counted();
    await leg.close();
    await listener.event("end");
    expectFrames(listener.sides[0], speech);
  });

  it("does not touch a prompt", async () => {
    const leg = await openLeg(HIDE);
    const [recording, prompt] = [await record(leg), noise(200)];
    await leg.channel.play(soupOf(prompt));
    await leg.event("play end completed");
    expectSamples((await recording.finish()).right, prompt);
  });

  it("can be turned on for the card number alone", async () => {
    const leg = await openLeg();
    const [recording, listener] = [await record(leg), await listenTo(leg)];
    await leg.peer.say(keyTones("1"));
    await leg.configure(HIDE);
    await leg.peer.say(cardNumber());
    await leg.configure({ hidedtmf: false });
    await leg.peer.say(keyTones("2"));
    expect(keysIn((await listener.heardFrom(leg))[0])).to.equal("12");
    expect(keysIn((await recording.finish()).left)).to.equal("12");
  });
});
