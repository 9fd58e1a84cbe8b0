const { expect } = require("chai");

const { bytesOf, expectSamples, noise, padded, peak, sine } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openLeg } = require("../support/leg");
const { allSent, expectGapless } = require("../support/packets");
const { speakTo } = require("../support/streams");
const { settle } = require("../support/wait");

const MAX_MARKS = 1024;

async function openSpeaker(samples, options) {
  const leg = await openLeg();
  const speaker = speakTo(leg, samples, options);
  const marks = [];
  speaker.writer.on("mark", (...args) => marks.push(args));
  return { leg, marks, ...speaker };
}

describe("a write stream's", () => {
  useEngine();

  describe("mark", () => {
    it("returns with nothing written, and after all has been sent", async () => {
      const { leg, writer, marks } = await openSpeaker();
      expect(await writer.mark("first")).to.equal(true);
      writer.write(bytesOf(noise(40)));
      await leg.peer.waitFor(2);
      expect(await writer.mark("first")).to.equal(true);
      expect(marks).to.deep.equal(Array(2).fill(["first", true]));
      expect(leg.log).to.be.empty;
    });

    it("adds no padding in the middle of a frame, and waits for that frame", async () => {
      const { leg, writer } = await openSpeaker();
      const speech = noise(390);
      const sentBy = [];
      writer.cork();
      for (let ms = 0; ms < 390; ms += 130) {
        writer.write(bytesOf(speech.subarray(8 * ms, 8 * (ms + 130))));
        sentBy.push(writer.mark(`${ms}`).then(async () => (await leg.channel.stats()).out.count));
      }
      writer.uncork();
      (await Promise.all(sentBy)).forEach((count, i) => expect(count).to.be.at.least([7, 13, 20][i]));
      await allSent(leg);
      expectSamples(leg.peer.heard, padded(speech));
      expectGapless(leg.peer.packets);
    });

    it("returns at the end of resampled audio, with the stream still open", async () => {
      const { leg, writer } = await openSpeaker(sine(1000, 200, 22050), { samplerate: 22050 });
      expect(await writer.mark("end")).to.equal(true);
      expect(await allSent(leg)).to.have.length(10);
      expect(peak(leg.peer.heard.subarray(-16, -8)), "the last of the audio").to.be.above(4000);
    });

    it("waits while the stream is paused", async () => {
      const { leg, writer, marks } = await openSpeaker();
      await leg.channel.pauseplay();
      await leg.event("play paused");
      writer.write(bytesOf(noise(20)));
      const mark = writer.mark("held");
      await settle();
      expect(marks).to.be.empty;
      await leg.channel.resumeplay();
      expect(await mark).to.equal(true);
    });

    it("returns before finish", async () => {
      const { writer, log, event } = await openSpeaker(noise(100));
      writer.on("mark", (name, sent) => log.push(`${name} ${sent}`));
      writer.mark("last");
      writer.end();
      await event("close");
      expect(log).to.deep.equal(["last true", "finish", "close"]);
    });

    it("is false if the stream is, or has been, destroyed", async () => {
      const { writer } = await openSpeaker(noise(5000));
      const before = writer.mark("before");
      writer.destroy();
      expect([await before, await writer.mark("after")]).to.deep.equal([false, false]);
    });

    it("is refused with a RangeError while 1024 wait, and they all return in order", async () => {
      const { writer, marks } = await openSpeaker(noise(200));
      const names = Array.from({ length: MAX_MARKS }, (_, i) => `${i}`);
      const waiting = names.map((name) => writer.mark(name));
      const refusal = await (async () => writer.mark("one more"))().catch((error) => error);
      expect(refusal).to.be.instanceOf(RangeError);
      await Promise.all(waiting);
      expect(marks).to.deep.equal(names.map((name) => [name, true]));
      expect(await writer.mark("room again")).to.equal(true);
    });
  });

  describe("clear", () => {
    it("discards writes that are still waiting, and lets the producer go on", async () => {
      const { leg, writer, log } = await openSpeaker();
      const write = (samples) => new Promise((resolve) => writer.write(bytesOf(samples), resolve));
      const writes = Array.from({ length: 10 }, (_, i) => write(noise(1000, i + 1)));
      expect(writer.writableNeedDrain).to.equal(true);
      const drained = new Promise((resolve) => writer.once("drain", resolve));
      await leg.peer.waitFor(3);
      writer.clear();
      expect((await Promise.all(writes)).filter(Boolean), "errors").to.be.empty;
      await drained;
      expect(await writer.mark("empty")).to.equal(true);
      expect([...log, ...leg.log]).to.be.empty;
      expect((await allSent(leg)).length).to.be.below(50);
    });

    it("forgets half a sample", async () => {
      const { leg, writer } = await openSpeaker();
      const speech = noise(100);
      writer.write(Buffer.of(0x55));
      writer.clear();
      writer.write(bytesOf(speech));
      await writer.mark("end");
      await allSent(leg);
      expectSamples(leg.peer.heard, speech);
    });

    it("leaves nothing of the old audio in the resampler", async () => {
      const { leg, writer } = await openSpeaker(sine(1000, 3000, 24000), { samplerate: 24000 });
      await leg.peer.waitFor(3);
      writer.clear();
      writer.end(Buffer.alloc(2 * 2400));
      await leg.event("play end completed");
      await allSent(leg);
      expect(peak(leg.peer.heard.subarray(-800))).to.equal(0);
      expect(peak(leg.peer.heard.subarray(-960, -800)), "the frame before").to.be.above(4000);
    });

    it("lets a stream that has been ended finish at once", async () => {
      const { leg, writer, event } = await openSpeaker(noise(30_000));
      writer.end();
      await leg.peer.waitFor(3);
      writer.clear();
      await Promise.all([event("finish"), leg.event("play end completed")]);
      expect((await allSent(leg)).length).to.be.below(50);
    });
  });
});
