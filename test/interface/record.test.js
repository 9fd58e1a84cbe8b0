const { existsSync } = require("node:fs");
const path = require("node:path");

const { expect } = require("chai");

const { G722, PCMA, join, split, toneLevel } = require("../../examples/phone");
const audio = require("../support/audio");
const { useEngine } = require("../support/engine");
const { tempFile, tempPath } = require("../support/files");
const { openEcho, openLeg } = require("../support/leg");
const { expectGapless } = require("../support/packets");
const { record } = require("../support/recording");
const { expectRefusal } = require("../support/remote");
const { settle, sleep } = require("../support/wait");
const { readWav, soupOf } = require("../support/wav");

const { LEVEL, excerpt, expectSamples, expectTones, hum, noise, sine, through } = audio;
const MONO = { numchannels: 1 };

describe("record", () => {
  useEngine();

  describe("the file", () => {
    it("is 8 kHz stereo by default: exactly what came in on the left, and nothing more", async () => {
      const leg = await openLeg();
      const recording = await record(leg);
      const speech = noise(500);
      await settle();
      await leg.peer.say(speech);
      await settle();
      const wav = await recording.finish();

      expect(recording.events[0]).to.deep.equal({
        action: "record",
        event: "recording",
        file: recording.file,
      });
      expect(wav).to.include({ rate: 8000, channels: 2 });
      expectSamples(wav.left, speech);
      expectSamples(wav.right, new Int16Array(speech.length));
      expect(leg.peer.packets).to.be.empty;
    });

    it("is truncated at once, and 16 kHz for G.722 before any media", async () => {
      const leg = await openLeg({ codec: G722 });
      const recording = await record(leg, { file: tempFile(Buffer.alloc(9000, 1)) });
      expect(readWav(recording.file)).to.include({ rate: 16000, size: 44 });
      expect(await recording.finish()).to.include({ rate: 16000, size: 44 });
    });

    it("may be named relative to the working directory, and is reported as named", async () => {
      const leg = await openLeg({ codec: PCMA });
      const recording = await record(leg, { file: path.relative(process.cwd(), tempPath("é ü.wav")) });
      await leg.peer.say(noise(100));
      expectSamples((await recording.finish()).left, through(PCMA, noise(100)));
    });

    it("keeps its rate when the codec changes", async () => {
      const leg = await openLeg();
      const recording = await record(leg, MONO);
      await leg.peer.say(sine(500, 400));
      leg.peer.useCodec(G722);
      await leg.reoffer();
      await leg.peer.say(sine(900, 400, 16000));
      const wav = await recording.finish();
      expect(wav).to.include({ rate: 8000, ms: 800 });
      expectTones(excerpt(wav.left, 0, 400), 8000, [500]);
      expectTones(excerpt(wav.left, 400), 8000, [900]);
    });
  });

  describe("the sides", () => {
    it("are chosen by direction and numchannels, for several recorders at once", async () => {
      const [IN, OUT] = [[440], [1200]];
      const cases = [
        [{}, [IN, OUT]],
        [{ direction: "both", numchannels: 1 }, [[...IN, ...OUT]]],
        [{ direction: "in" }, [IN, IN]],
        [{ direction: "in", numchannels: 1 }, [IN]],
        [{ direction: "out", numchannels: 2 }, [OUT, OUT]],
        [{ direction: "out", numchannels: 1 }, [OUT]],
      ];
      const leg = await openLeg();
      hum([leg], IN);
      leg.channel.play({ ...soupOf(sine(OUT[0], 1000)), loop: true });
      const recordings = await Promise.all(cases.map(([options]) => record(leg, options)));
      await leg.peer.listen(1000);
      await leg.close();

      for (const [i, [options, sides]] of cases.entries()) {
        const { channels, left, right } = await recordings[i].finished("channelclosed");
        expect(channels, JSON.stringify(options)).to.equal(sides.length);
        sides.forEach((present, side) => {
          const absent = [...IN, ...OUT].filter((hertz) => !present.includes(hertz));
          expectTones([left, right][side], 8000, present, absent);
        });
      }
      expectGapless(leg.peer.packets);
    });

    it("hold a prompt exactly, with no inbound audio", async () => {
      const leg = await openLeg();
      const recording = await record(leg);
      const prompt = noise(300);
      leg.channel.play(soupOf(prompt));
      await leg.event("play end completed");
      const { left, right } = await recording.finish();
      expectSamples(right, prompt);
      expectSamples(left, new Int16Array(prompt.length));
    });

    it("hold the echo as out", async () => {
      const leg = await openEcho();
      const recording = await record(leg);
      await leg.peer.say(sine(440, 700));
      await leg.peer.waitFor(35);
      const { left, right } = await recording.finish();
      for (const side of [left, right]) expectTones(side, 8000, [440]);
    });

    it("saturate when summed to mono", async () => {
      const leg = await openLeg();
      leg.peer.talk(() => 24000);
      leg.channel.play({ ...soupOf(new Int16Array(800).fill(24000)), loop: true });
      const recording = await record(leg, MONO);
      await leg.peer.listen(700);
      const samples = (await recording.finish()).left.sort();
      expect(samples[0]).to.be.at.least(0);
      expect(samples[samples.length / 2]).to.equal(32767);
    });
  });

  describe("inbound audio", () => {
    it("has no silence added where the sender paused", async () => {
      const leg = await openLeg();
      const recording = await record(leg, MONO);
      await leg.peer.say(noise(200, 1));
      await sleep(500);
      leg.peer.stream.advance(8 * 500);
      await leg.peer.say(noise(200, 2));
      expectSamples((await recording.finish()).left, join([noise(200, 1), noise(200, 2)]));
    });

    it("is complete after a burst, even if the channel closes at once", async () => {
      const leg = await openLeg();
      const recording = await record(leg, MONO);
      const speech = noise(2000);
      leg.peer.send(leg.peer.packetize(speech));
      await leg.counted();
      await leg.close();
      expectSamples((await recording.finished("channelclosed")).left, speech);
    });

    it("is put in order, without duplicates", async () => {
      const leg = await openLeg();
      const recording = await record(leg, MONO);
      const speech = noise(200);
      const made = leg.peer.packetize(speech);
      await leg.peer.pace([0, 1, 3, 2, 2, 4, 7, 6, 5, 8, 4, 9].map((i) => made[i]));
      expectSamples((await recording.finish()).left, speech);
    });

    it("has lost packets concealed, so the rest stays in place", async () => {
      const leg = await openLeg();
      const recording = await record(leg, MONO);
      const speech = through(leg.peer.codec, sine(400, 800));
      await leg.peer.pace(leg.peer.packetize(speech).map((packet, i) => (i === 10 ? undefined : packet)));
      const { left } = await recording.finish();
      expectSamples(excerpt(left, 240), excerpt(speech, 240));
      expect(toneLevel(split(left, 160)[10], 8000, 400)).to.be.above(0.6 * LEVEL);
    });

    it("starts with what arrives after the call", async () => {
      const leg = await openLeg();
      await leg.peer.say(noise(200, 1));
      await leg.counted();
      const recording = await record(leg, MONO);
      await leg.peer.say(noise(200, 2));
      expectSamples((await recording.finish()).left, noise(200, 2));
    });
  });

  describe("control", () => {
    it("is refused without a file, and is silent about finishing or pausing an unknown one", async () => {
      const leg = await openLeg();
      for (const options of [undefined, {}, MONO]) await expectRefusal(leg, "record", options);
      const file = tempPath();
      for (const verb of ["finish", "pause"]) expect(leg.channel.record({ file, [verb]: true })).to.be.true;
      await leg.close();
      expect(leg.log).to.deep.equal(["close requested"]);
      expect(existsSync(file)).to.equal(false);
    });

    it("finishes one recorder and leaves the other", async () => {
      const leg = await openLeg();
      const [short, long] = [await record(leg, MONO), await record(leg, MONO)];
      await leg.peer.say(noise(200, 1));
      expectSamples((await short.finish()).left, noise(200, 1));
      await leg.peer.say(noise(200, 2));
      expectSamples((await long.finish()).left, join([noise(200, 1), noise(200, 2)]));
      expect(readWav(short.file).ms).to.equal(200);
    });

    it("keeps 3 s of paused audio and digits out of one continuous file", async () => {
      const leg = await openLeg();
      const [paused, running] = [await record(leg, MONO), await record(leg, MONO)];
      await leg.peer.say(noise(300, 1));
      await leg.counted();
      leg.channel.record({ file: paused.file, pause: true });
      await settle();
      await leg.peer.say(sine(1000, 1200));
      await leg.peer.press("4111");
      await leg.peer.say(sine(1000, 1240));
      await leg.counted();
      expect(paused.events).to.have.length(1);

      leg.channel.record({ file: paused.file });
      await leg.event("record recording", { nth: 3 });
      await leg.peer.say(noise(300, 2));
      expectSamples((await paused.finish()).left, join([noise(300, 1), noise(300, 2)]));
      expect((await running.finish()).ms).to.equal(300 + 1200 + 1240 + 300);
    });

    it("starts afresh when asked to record to an active file", async () => {
      const leg = await openLeg();
      const { file } = await record(leg);
      await leg.peer.say(noise(400, 1));
      await leg.counted();
      leg.channel.record({ file, ...MONO });
      await leg.event("record recording", { nth: 2 });
      await leg.peer.say(noise(100, 2));
      await leg.counted();
      await leg.close();

      const once = ["record recording", "record finished.channelclosed"];
      expect(leg.log).to.deep.equal([...once, ...once, "close requested"]);
      expect(leg.events[1].filesize).to.equal(44 + 4 * 8 * 400);
      expectSamples(readWav(file).left, noise(100, 2));
    });

    it("keeps its events in order with the channel's others", async () => {
      const leg = await openLeg();
      const file = tempPath();
      const soup = { ...soupOf(noise(100)), loop: true };
      leg.channel.record({ file });
      leg.channel.play(soup);
      leg.channel.record({ file, finish: true });
      leg.channel.stopplay();
      await leg.event("play end");
      const expected = ["record recording", "play start", "record finished.requested", "play end stopped"];
      expect(leg.log).to.deep.equal(expected);
    });
  });
});
