const { existsSync } = require("node:fs");

const { expect } = require("chai");

const { G722, PCMU } = require("../../examples/phone");
const { excerpt, expectSamples, expectTones, framesWithTone, noise, sine } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { expectNothingMore } = require("../support/packets");
const { Recording, warmUp } = require("../support/recording");
const { expectRefusal } = require("../support/remote");
const { settle, sleep, until } = require("../support/wait");
const { soupOf } = require("../support/wav");

const PROMPT_HERTZ = 1700;
const ENDLESS = { ...soupOf(sine(PROMPT_HERTZ, 1000)), loop: true };
const BARGE_IN = { interrupt: true, bargeinpower: 2000, bargeinpoweraveragepackets: 5 };

async function playrecord(leg, { record, ...options } = {}) {
  const recording = new Recording(leg);
  const accepted = leg.channel.playrecord({
    soup: ENDLESS,
    record: { file: recording.file, ...record },
    ...options,
  });
  expect(accepted).to.equal(true);
  await leg.event("play start");
  return recording;
}

/** Ends the prompt once all that the peer said has been heard. */
async function stopPrompt(leg) {
  await leg.counted();
  await sleep(300);
  leg.channel.stopplay();
  await leg.event("play end");
}

const countFrames = (samples, rate, hertz) => framesWithTone(samples, rate, hertz).filter(Boolean).length;

describe("playrecord", () => {
  useEngine();

  it("is refused, changing nothing, if the soup or the recording would be", async () => {
    const leg = await openLeg();
    leg.channel.play(ENDLESS);
    const record = { file: tempPath() };
    const missing = { files: [{ wav: tempPath() }] };
    const refused = [undefined, { record }, { soup: missing, record }, { soup: ENDLESS }];
    for (const options of [...refused, { soup: ENDLESS, record: {} }]) {
      await expectRefusal(leg, "playrecord", options);
    }
    await leg.close();
    expect(leg.log).to.deep.equal(["play start", "play end channelclosed", "close requested"]);
  });

  describe("by default", () => {
    it("plays the prompt, then records", async () => {
      const leg = await openLeg();
      const prompt = noise(400, 1);
      const recording = await playrecord(leg, { soup: soupOf(prompt), record: { maxduration: 190 } });
      await recording.event("recording");
      await leg.peer.say(noise(400, 2));

      expectSamples((await recording.finished("timeout")).left, excerpt(noise(400, 2), 0, 200));
      expectSamples(leg.peer.heard, prompt);
      const expected = ["play start", "play end completed", "record recording", "record finished.timeout"];
      expect(leg.log).to.deep.equal(expected);
    });

    for (const codec of [PCMU, G722]) {
      it(`heads a ${codec.name} file with what was said during the prompt, beyond maxduration`, async () => {
        const rate = codec.sampleRate;
        const leg = await openLeg({ codec });
        const recording = await playrecord(leg, { record: { maxduration: 390 } });
        await leg.peer.say(sine(500, 800, rate));
        expect(existsSync(recording.file)).to.equal(false);
        await stopPrompt(leg);
        await leg.peer.say(sine(900, 600, rate));

        const wav = await recording.finished("timeout");
        expect(wav.rate).to.equal(rate);
        expectTones(wav.left.subarray(0, 0.8 * rate), rate, [500], [900, PROMPT_HERTZ]);
        expect(countFrames(wav.left, rate, 500)).to.be.within(39, 48);
        expect(countFrames(wav.left, rate, 900)).to.equal(20);
        expect(leg.log.slice(1, 3)).to.deep.equal(["play end stopped", "record recording"]);
      });
    }

    it("has no such head for direction out", async () => {
      const leg = await openLeg();
      const recording = await playrecord(leg, { record: { direction: "out" } });
      await leg.peer.say(sine(500, 400));
      await stopPrompt(leg);
      expect((await recording.finish()).ms).to.equal(0);
    });

    it("lets the head bypass a gate, which then waits for speech", async () => {
      const leg = await openLeg();
      await warmUp(leg);
      const recording = await playrecord(leg, { record: { startabovepower: 2000, poweraveragepackets: 5 } });
      await leg.peer.say(sine(500, 400));
      await stopPrompt(leg);
      await leg.peer.say(noise(400, 1, 1));
      expect(leg.log).to.deep.equal(["play start", "play end stopped"]);

      await leg.peer.say(sine(900, 400));
      await recording.event("recording.abovepower");
      const { left } = await recording.finish();
      expectTones(excerpt(left, 0, 400), 8000, [500]);
      expect(countFrames(left, 8000, 900)).to.equal(20);
    });

    const digitEnders = { "the soup's interupt": { soup: { ...ENDLESS, interupt: true } } };
    for (const [name, options] of Object.entries({ ...digitEnders, interrupt: { interrupt: true } })) {
      it(`ends the prompt, reports the digit, then records, with ${name}`, async () => {
        const leg = await openLeg();
        const recording = await playrecord(leg, options);
        await leg.peer.press("2");
        await recording.event("recording");
        const expected = ["play start", "play end telephone-event", "telephone-event 2", "record recording"];
        expect(leg.log).to.deep.equal(expected);
      });
    }

    const displacers = {
      play: (leg) => leg.channel.play(soupOf(noise(40))),
      record: (leg) => leg.channel.record({ file: tempPath() }),
      playrecord: (leg) => leg.channel.playrecord({ soup: ENDLESS, record: { file: tempPath() } }),
      mix: async (leg) => leg.channel.mix((await openLeg()).channel),
    };
    for (const [name, displace] of Object.entries(displacers)) {
      it(`drops the waiting recorder silently on ${name}`, async () => {
        const leg = await openLeg();
        const recording = await playrecord(leg);
        expect(await displace(leg)).to.equal(true);
        leg.channel.stopplay();
        await leg.close();
        expect(recording.events).to.be.empty;
        expect(existsSync(recording.file)).to.equal(false);
      });
    }

    it("reports a waiting recorder with no file when the channel closes", async () => {
      const leg = await openLeg();
      const { file } = await playrecord(leg);
      await leg.close();
      const finished = { event: "finished.channelclosed", reason: "channelclosed", file, filesize: 0 };
      expect(leg.events[2]).to.deep.equal({ action: "record", ...finished });
      expect([leg.log[1], leg.log[3]]).to.deep.equal(["play end channelclosed", "close requested"]);
    });
  });

  describe("with barge-in", () => {
    it("plays through quiet, ends on speech, and records that speech from its start", async () => {
      const leg = await openLeg();
      await warmUp(leg);
      const recording = await playrecord(leg, BARGE_IN);
      await leg.peer.say(sine(300, 400, 8000, 2000));
      expect(leg.log).to.deep.equal(["play start"]);

      await leg.peer.say(sine(900, 600));
      await expectNothingMore(leg.peer);
      expect(leg.log).to.deep.equal(["play start", "play end interrupted", "record recording"]);
      expect(countFrames((await recording.finish()).left, 8000, 900)).to.be.within(29, 38);
    });

    it("is deaf until the channel has had 100 packets", async () => {
      const leg = await openLeg();
      await playrecord(leg, BARGE_IN);
      await leg.peer.say(sine(900, 1900));
      await settle();
      expect(leg.log).to.deep.equal(["play start"]);
      await leg.peer.say(sine(900, 400));
      await leg.event("play end interrupted");
    });

    it("needs interrupt:true", async () => {
      const leg = await openLeg();
      await warmUp(leg);
      await playrecord(leg, { ...BARGE_IN, interrupt: false });
      await leg.peer.say(sine(900, 600));
      expect(leg.log).to.deep.equal(["play start"]);
    });
  });

  describe("with concurrent:true", () => {
    it("records both sides at once, and no loudness ends the prompt", async () => {
      const leg = await openLeg();
      await warmUp(leg);
      const recording = await playrecord(leg, { ...BARGE_IN, concurrent: true });
      await recording.event("recording");
      await leg.peer.say(sine(900, 900));
      const { left, right } = await recording.finish();
      expectTones(left, 8000, [900], [PROMPT_HERTZ]);
      expectTones(right, 8000, [PROMPT_HERTZ], [900]);
      expect(leg.log).to.deep.equal(["play start", "record recording", "record finished.requested"]);
    });

    it("creates the file and waits at its gate", async () => {
      const leg = await openLeg();
      await warmUp(leg);
      const record = { startabovepower: 2000, poweraveragepackets: 5 };
      const recording = await playrecord(leg, { concurrent: true, record });
      await until(() => existsSync(recording.file), "the file");
      await leg.peer.listen(200);
      expect(recording.events).to.be.empty;
      await leg.peer.say(sine(900, 300));
      await recording.event("recording");
      expect(leg.log).to.deep.equal(["play start", "record recording.abovepower"]);
    });
  });
});
