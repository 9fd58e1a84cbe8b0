// What a voice agent does to a call.

const { Readable } = require("node:stream");
const { pipeline } = require("node:stream/promises");

const { expect } = require("chai");

const { join, silence, split } = require("../../examples/phone");
const audio = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { openLeg } = require("../support/leg");
const packets = require("../support/packets");
const { either } = require("../support/remote");
const { Listener, chunksOf, speakTo } = require("../support/streams");
const { STALL_MS, sleep } = require("../support/wait");

const { bytesOf, expectSamples, expectToHear, expectTones, hum, median, noise, padded } = audio;
const { allSent, expectGapless, expectOneStream, timestampSteps, worstStallMs } = packets;

async function expectChunksToPlay(speech, chunkBytes) {
  const leg = await openLeg();
  // A silent peer would time out.
  leg.peer.talk(silence);
  const { writer } = speakTo(leg);
  for (const chunk of chunksOf(bytesOf(speech), chunkBytes)) writer.write(chunk);
  writer.end();
  await leg.event("play end completed", { timeoutMs: speech.length / 8 + 8000 });
  const received = await allSent(leg);
  leg.peer.hush();

  expectSamples(leg.peer.heard, padded(speech));
  expectGapless(received);
  const lateness = received.map(({ at }, i) => at - 20 * i);
  expect(Math.min(...lateness.slice(-40)) - Math.min(...lateness.slice(0, 40)), "drift").to.be.closeTo(0, 10);
}

describeTogether("a bot", 45_000, {
  async "has chunks of 1, 159, 161 and 8157 bytes sent evenly, each sample once, with no padding between"() {
    for (const chunkBytes of [159, 161, 8157, 1])
      await expectChunksToPlay(noise(2010, chunkBytes), chunkBytes);
  },

  "has 30 s written at once sent evenly, each sample once": () => expectChunksToPlay(noise(30_000), 480_000),

  async "is held back by a pipeline, however fast it makes audio"() {
    const leg = await openLeg();
    const speech = noise(10_000);
    const aheadMs = [];
    function* synthesize() {
      for (const [i, part] of split(speech, 800).entries()) {
        aheadMs.push(100 * i - 20 * leg.peer.packets.length);
        yield bytesOf(part);
      }
    }
    const writer = leg.channel.createWriteStream();
    const bufferedMs = writer.writableHighWaterMark / 16;
    await pipeline(Readable.from(synthesize(), { highWaterMark: 1 }), writer);
    expect(Math.max(...aheadMs)).to.be.below(either(2000, 3000) + bufferedMs + 300 + 2 * STALL_MS);
    expectGapless(await allSent(leg));
    expectSamples(leg.peer.heard, speech);
  },

  async "that stalls for 300 ms leaves a silence, and nothing is repeated or lost"() {
    const leg = await openLeg();
    const [opening, rest] = [noise(500, 1), noise(500, 2)];
    const { writer } = speakTo(leg, opening);
    await writer.mark("opening");
    await sleep(300);
    writer.end(bytesOf(rest));
    await leg.event("play end completed");
    const received = await allSent(leg);

    expectSamples(leg.peer.heard, join([opening, rest]));
    expectGapless(received.slice(0, 25));
    expectGapless(received.slice(25));
    expect(timestampSteps(received)[24] / 8, "the silence").to.be.at.least(300 - STALL_MS);
    expectOneStream(leg);
  },

  async "clears 10 s and two marks: the audio stops within 60 ms, the marks return, new audio plays whole"() {
    const leg = await openLeg();
    const { writer } = speakTo(leg);
    const returned = [];
    writer.on("mark", (name, sent) => returned.push(`${name} ${sent}`));
    const [old, reply] = [noise(10_000, 1), noise(1000, 2)];
    const marks = split(old, 40_000).map((half, i) => {
      writer.write(bytesOf(half));
      return writer.mark(`old ${i}`);
    });
    await leg.peer.waitFor(50);
    writer.clear();
    const sentAtClear = (await leg.channel.stats()).out.count;
    writer.write(bytesOf(reply));
    marks.push(writer.mark("reply"));

    expect(await Promise.all(marks)).to.deep.equal([false, false, true]);
    expect(returned).to.deep.equal(["old 0 false", "old 1 false", "reply true"]);
    const received = await allSent(leg);
    const oldPackets = received.length - 50;
    expect(20 * (oldPackets - sentAtClear), "ms after the clear").to.be.at.most(60 + worstStallMs(received));
    expectSamples(leg.peer.heard, join([old.subarray(0, 160 * oldPackets), reply]));
    expectOneStream(leg);
  },

  async "gets five marks back in order, each within 60 ms of the end of its second of audio"() {
    const leg = await openLeg();
    const { writer } = speakTo(leg);
    const returned = [];
    writer.on("mark", (name, sent) => returned.push({ name, sent, at: performance.now() }));
    const names = [..."abcde"];
    await Promise.all(
      names.map((name, i) => {
        writer.write(bytesOf(noise(1000, i + 1)));
        return writer.mark(name);
      }),
    );
    const received = await allSent(leg);

    expectGapless(received);
    expect(returned.map(({ name, sent }) => sent && name)).to.deep.equal(names);
    const offsets = returned.map(({ at }, i) => Math.abs(at - received[50 * i + 49].at));
    // A stall of the event thread alone does not show in the packets.
    expect(median(offsets)).to.be.at.most(60);
    expect(Math.max(...offsets)).to.be.at.most(60 + STALL_MS + worstStallMs(received));
  },

  async "that echoes keeps hearing the caller while its own audio plays"() {
    const leg = await openLeg();
    hum([leg], [450]);
    await leg.counted(5);
    const format = { samplerate: 16000 };
    const bot = new Listener(leg.channel.createReadStream(format));
    bot.reader.pipe(leg.channel.createWriteStream(format));
    await expectToHear(leg, [450]);

    hum([leg], [1200]);
    await bot.take(400);
    const [[heardByBot]] = await Promise.all([bot.listen(900), expectToHear(leg, [1200], [450])]);
    expectTones(heardByBot, 16000, [1200], [450]);
    expect(leg.log).to.be.empty;
    await leg.close();
    leg.peer.hush();
  },
});
