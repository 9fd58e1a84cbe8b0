const { expect } = require("chai");

const audio = require("../support/audio");
const { useFleet } = require("../support/fleet");
const { openBridge, openLeg } = require("../support/leg");
const { allSent, expectGapless } = require("../support/packets");
const { Listener, listenTo, speakTo } = require("../support/streams");
const { until } = require("../support/wait");
const { soupOf } = require("../support/wav");

const { bytesOf, expectFrames, expectSamples, expectToHear, expectTones, hum, noise, sine } = audio;
const OUT = { direction: "out" };
const WINDOW_FRAMES = 250;

/** Expects a command to be carried out, and a question answered. */
async function expectAnswers(leg) {
  const nth = leg.log.filter((summary) => summary === "play paused").length + 1;
  leg.channel.pauseplay();
  leg.channel.resumeplay();
  await leg.event("play resumed", { nth });
  expect(await leg.channel.stats()).to.have.property("out");
}

describe("streams to a node in another process", () => {
  const nodes = useFleet(2);

  it("take 30 s written at once a few seconds at a time, and play it without a gap", async () => {
    const leg = await openLeg(nodes[0].at());
    const speech = noise(30_000);
    const { writer, log } = speakTo(leg);
    let takenMs = 0;
    for (let ms = 0; ms < 30_000; ms += 500) {
      writer.write(bytesOf(audio.excerpt(speech, ms, ms + 500)), () => (takenMs += 500));
    }
    for (const frames of [25, 100, 200]) {
      await leg.peer.waitFor(frames);
      const taken = takenMs;
      expect(taken - 20 * (await leg.channel.stats()).out.count, "ms ahead").to.be.at.most(3200);
    }
    expectSamples(leg.peer.heard, speech.subarray(0, leg.peer.heard.length));
    expectGapless(leg.peer.packets);

    const unreached = writer.mark("unreached");
    const next = noise(200, 2);
    writer.clear();
    writer.end(bytesOf(next));
    expect(await unreached).to.equal(false);
    await leg.event("play end completed");
    await until(() => writer.closed, "the stream to close");
    expect((await allSent(leg)).length).to.be.below(300);
    expectSamples(leg.peer.heard.subarray(-next.length), next);
    expect(log).to.deep.equal(["finish", "close"]);
  });

  it("leave commands and opens answered while ten writers each have 30 s waiting", async () => {
    const format = { samplerate: 48000, numchannels: 2 };
    const speech = new Int16Array(2 * 48000 * 30).fill(1000);
    const legs = await Promise.all(Array.from({ length: 10 }, () => openLeg(nodes[1].at())));
    const writers = legs.map((leg) => speakTo(leg, speech, format).writer);
    await Promise.all([...legs.map(expectAnswers), openLeg(nodes[1].at())]);
    await Promise.all(legs.map(({ peer }) => peer.waitFor(10)));
    for (const writer of writers) expect(writer.writableLength).to.equal(speech.byteLength);
    await Promise.all(legs.map((leg) => leg.close()));
    await until(() => writers.every(({ closed }) => closed), "the streams to close");
  });

  it("hold 10 s for a stuck reader and count the rest, while commands and other readers go on", async () => {
    const [leg, other] = [await openLeg(nodes[0].at()), await openLeg(nodes[0].at())];
    other.channel.play({ ...soupOf(noise(100)), loop: true });
    const stuck = leg.channel.createReadStream(OUT);
    const healthy = await listenTo(leg, OUT);
    leg.channel.play(soupOf(noise(14_000)));
    await until(() => stuck.dropped > 0, "the stuck reader to drop frames", 16_000);
    expect(stuck.readableLength).to.equal(WINDOW_FRAMES * 320);
    await expectAnswers(other);

    await allSent(leg);
    const recovered = new Listener(stuck);
    await Promise.all([recovered.event("end"), healthy.event("end")]);
    expect(recovered.frames).to.equal(2 * WINDOW_FRAMES);
    expect(recovered.frames + stuck.dropped).to.be.within(healthy.frames, healthy.frames + 10);
    expect(healthy.reader.dropped).to.equal(0);
    expectFrames(healthy.sides[0], leg.peer.heard);
  });

  it("read and write the party on the other node", async () => {
    const [bot, caller] = await openBridge(nodes[0].at(), nodes[1].at());
    hum([caller], [700]);
    const listener = await listenTo(bot, OUT);
    speakTo(bot, sine(1200, 5000));
    const [[heard]] = await Promise.all([listener.listen(900), expectToHear(caller, [1200], [700])]);
    expectTones(heard, 8000, [700], [1200]);
  });
});
