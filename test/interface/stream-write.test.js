const { Readable, Writable } = require("node:stream");
const { pipeline } = require("node:stream/promises");

const { expect } = require("chai");

const { G722, PCMA, PCMU, join, split } = require("../../examples/phone");
const audio = require("../support/audio");
const { useEngine } = require("../support/engine");
const { tempPath } = require("../support/files");
const { mix, openEcho, openLeg } = require("../support/leg");
const packets = require("../support/packets");
const { Recording } = require("../support/recording");
const { REMOTE, either } = require("../support/remote");
const { chunksOf, speakTo } = require("../support/streams");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

const { LEVEL, bytesOf, excerpt, expectSamples, expectTones, noise, padded, sine, through, voice } = audio;
const { allSent, distinct, expectGapless, expectNothingMore, expectOneStream, payloadOf } = packets;

const RATES = [8000, 16000, 22050, 24000, 44100, 48000];
const [LONG, SHORT] = [noise(5000, 1), noise(100, 2)];

/** Pipes bytes to a new leg in chunks that split samples, and resolves with the peer that has had them. */
async function pipeToLeg(bytes, options, codec) {
  const leg = await openLeg({ codec });
  const piping = pipeline(Readable.from(chunksOf(bytes, 1001)), leg.channel.createWriteStream(options));
  await Promise.all([piping, REMOTE && holdWhileItCrosses(leg)]);
  await allSent(leg);
  const log = leg.log.filter((summary) => !(REMOTE && /paused|resumed/.test(summary)));
  expect(log).to.deep.equal(["play end completed", "close requested"]);
  return leg.peer;
}

/** A node plays the first chunk that it gets, so a stall before the second would be an underrun. */
async function holdWhileItCrosses({ channel }) {
  channel.pauseplay();
  for (let round = 0; round < 3; round++) await Promise.all([channel.stats(), settle()]);
  channel.resumeplay();
}

const interleave = (left, right) =>
  new Int16Array(2 * left.length).map((_, i) => [left, right][i & 1][i >> 1]);

describe("a write stream", () => {
  useEngine();

  it("is a Writable that reports its options, with their defaults, and an id of its own", async () => {
    const { channel } = await openLeg();
    const defaults = { format: "l16", samplerate: 8000, numchannels: 1, to: "others" };
    const ids = [undefined, { samplerate: 22050, numchannels: 2, to: "all" }, { format: "pcma" }].map(
      (options) => {
        const writer = channel.createWriteStream(options);
        expect(writer).to.be.instanceOf(Writable);
        expect(writer).to.include({ ...defaults, ...options });
        return writer.writerId;
      },
    );
    expect(distinct(ids)).to.have.length(3);
    expect(Math.min(...ids)).to.be.above(0);
  });

  it("drains on end() in real time, and then finishes and completes, with no start", async () => {
    const leg = await openLeg();
    const speech = noise(610);
    const calledAt = performance.now();
    const speaker = speakTo(leg, speech);
    speaker.writer.end();
    await speaker.event("finish");
    expect(performance.now() - calledAt).to.be.at.least(600);
    expect((await leg.channel.stats()).out.count, "packets sent by the finish").to.equal(31);

    await expectNothingMore(leg.peer);
    expect(leg.events).to.deep.equal([{ action: "play", event: "end", reason: "completed" }]);
    expect(speaker.log).to.deep.equal(["finish", "close"]);
    expectSamples(leg.peer.heard, padded(speech));
    expectGapless(leg.peer.packets);
    expectOneStream(leg);
  });

  it("completes with no packet if it is given nothing, or half a sample", async () => {
    for (const bytes of [0, 1]) expect((await pipeToLeg(Buffer.alloc(bytes))).packets).to.be.empty;
  });

  describe("formats", () => {
    for (const codec of [PCMU, G722]) {
      it(`reach ${codec.name} from every rate, mono and stereo, at their pitch, level and length`, async () => {
        const cases = RATES.flatMap((samplerate) =>
          [1, 2].map((numchannels) => ({ samplerate, numchannels })),
        );
        await Promise.all(
          cases.map(async (options) => {
            const mono = sine(1010, 600, options.samplerate);
            const samples = options.numchannels === 1 ? mono : interleave(mono, mono);
            const { heard, audio: received } = await pipeToLeg(bytesOf(samples), options, codec);
            expect(received.length, `packets from ${JSON.stringify(options)}`).to.equal(30);
            expectGapless(received);
            expectTones(heard, codec.sampleRate, [1010]);
            expect(distinct(audio.framesWithTone(heard, codec.sampleRate, 1010))).to.deep.equal([true]);
          }),
        );
      });
    }

    it("have no resampler lead-in, lose no tail, and fill exactly the packets they need", async () => {
      const cases = RATES.flatMap((samplerate) => [0, 1].map((extra) => [samplerate, extra]));
      await Promise.all(
        cases.map(async ([samplerate, extra]) => {
          const level = new Int16Array(samplerate / 10 + extra).fill(LEVEL);
          const { heard } = await pipeToLeg(bytesOf(level), { samplerate });
          expect(heard.length / 160, `packets for ${level.length} samples at ${samplerate}`).to.equal(
            5 + extra,
          );
          expect(Math.min(heard[1], heard[798]), `the edges at ${samplerate}`).to.be.above(0.8 * LEVEL);
        }),
      );
    });

    it("mix stereo down to the mean of its sides", async () => {
      const [left, right] = [700, 1900].map((hertz) => sine(hertz, 300, 8000, 2 * LEVEL));
      const { heard } = await pipeToLeg(bytesOf(interleave(left, right)), { numchannels: 2 });
      expectTones(heard, 8000, [700, 1900]);
    });

    it("are filtered for a narrowband leg, and keep their wideband for G.722", async () => {
      const [high, speech] = [bytesOf(sine(5500, 400, 44100)), voice(400, 16000)];
      const [narrow, wide, exact] = await Promise.all([
        pipeToLeg(high, { samplerate: 44100 }, PCMU),
        pipeToLeg(high, { samplerate: 44100 }, G722),
        pipeToLeg(bytesOf(speech), { samplerate: 16000 }, G722),
      ]);
      expectTones(narrow.heard, 8000, [], [2500]);
      expectTones(wide.heard, 16000, [5500]);
      expectSamples(exact.heard, through(G722, speech));
    });

    it("pass G.711 to a leg of the same law byte for byte, and convert it for the other", async () => {
      const cases = Object.entries({ pcmu: PCMU, pcma: PCMA }).map(async ([format, codec]) => {
        const other = codec === PCMU ? PCMA : PCMU;
        const bytes = codec.encoder().encode(noise(300));
        const [same, converted] = await Promise.all(
          [codec, other].map((to) => pipeToLeg(bytes, { format }, to)),
        );
        expect(payloadOf(same.packets).equals(bytes), `${format} is unchanged`).to.equal(true);
        expectSamples(converted.heard, through(other, codec.decoder().decode(bytes)));
      });
      await Promise.all(cases);
    });
  });

  it("pads the last frame of an underrun, sends nothing, and keeps the RTP clock running", async () => {
    const leg = await openLeg();
    const [before, after] = [noise(70, 1), noise(40, 2)];
    const { writer } = speakTo(leg, before);
    await leg.peer.waitFor(4);
    await expectNothingMore(leg.peer);
    expect(leg.log).to.be.empty;

    writer.write(bytesOf(after));
    const received = await leg.peer.waitFor(6);
    expectSamples(leg.peer.heard, join([padded(before), after]));
    expect(packets.timestampSteps(received)[3] / 8).to.be.closeTo(received[4].at - received[3].at, 200);
    expectOneStream(leg);
  });

  it("takes 2 s ahead of what it has sent, or 3 s over a link, and then makes writes wait", async () => {
    const leg = await openLeg();
    const { writer } = speakTo(leg);
    const speech = noise(either(3000, 4000));
    const aheadMs = [];
    for (const [i, part] of split(speech, 800).entries()) {
      await new Promise((resolve) => writer.write(bytesOf(part), resolve));
      aheadMs.push(100 * (i + 1) - 20 * (await leg.channel.stats()).out.count);
    }
    expect(Math.max(...aheadMs)).to.be.within(...either([1800, 2200], [2600, 3200]));
    expectSamples(leg.peer.heard, speech.subarray(0, leg.peer.heard.length));
    expectGapless(leg.peer.packets);
  });

  it("is delayed by a digit, not replaced by it", async () => {
    const leg = await openLeg();
    const speech = noise(700);
    const speaker = speakTo(leg, speech);
    speaker.writer.end();
    await leg.peer.waitFor(3);
    await leg.channel.dtmf("9");
    await Promise.all([speaker.event("finish"), leg.peer.waitFor(14, "dtmf")]);
    const received = await allSent(leg);
    const first = received.indexOf(leg.peer.dtmf[0]);
    packets.expectStandardPress(received.slice(first, first + 14), "9");
    expectSamples(leg.peer.heard, speech);
    expectOneStream(leg);
  });

  it("pauses in silence and resumes where it was", async () => {
    const leg = await openLeg();
    const speech = noise(700);
    speakTo(leg, speech).writer.end();
    await leg.peer.waitFor(3);
    await leg.channel.pauseplay();
    await expectNothingMore(leg.peer);
    await leg.channel.resumeplay();
    await leg.event("play end");
    await leg.peer.waitFor(35);
    expect(leg.log).to.deep.equal(["play paused", "play resumed", "play end completed"]);
    expectSamples(leg.peer.heard, speech);
  });

  it("plays through an inbound digit, and ahead of the echo", async () => {
    const leg = await openEcho();
    const speech = noise(1000);
    speakTo(leg, speech);
    await leg.peer.waitFor(1);
    await leg.peer.press("3");
    await leg.peer.say(SHORT);
    await leg.peer.waitFor(50);
    expectSamples(excerpt(leg.peer.heard, 0, 1000), speech);
    expect(leg.log).to.deep.equal(["telephone-event 3"]);
  });

  it("discards its audio on destroy(), with no event", async () => {
    const leg = await openLeg();
    const speaker = speakTo(leg, LONG);
    await leg.peer.waitFor(3);
    speaker.writer.destroy();
    await expectNothingMore(leg.peer);
    await leg.close();
    expect([leg.log, speaker.log]).to.deep.equal([["close requested"], ["close"]]);
  });

  it("replaces a prompt, and drops a recorder that was waiting for it", async () => {
    const leg = await openLeg();
    const recording = new Recording(leg);
    await leg.channel.playrecord({ soup: soupOf(LONG), record: { file: recording.file } });
    await leg.peer.waitFor(3);
    speakTo(leg, SHORT).writer.end();
    await leg.event("play end completed");
    await allSent(leg);
    expect(leg.log).to.deep.equal([
      "play start",
      "play end replaced",
      "play end completed",
      "close requested",
    ]);
    expectSamples(leg.peer.heard.subarray(-SHORT.length), SHORT);
    expectOneStream(leg);
  });

  describe("is destroyed without an error, and refuses later writes, on", () => {
    const loop = { ...soupOf(SHORT), loop: true };
    const endings = {
      play: ["replaced", ({ channel }) => channel.play(loop)],
      playrecord: [
        "replaced",
        ({ channel }) => channel.playrecord({ soup: loop, record: { file: tempPath() } }),
      ],
      "another write stream": ["replaced", (leg) => speakTo(leg, SHORT)],
      stopplay: ["stopped", ({ channel }) => channel.stopplay()],
      mix: ["mix", async (leg) => mix(await openLeg(), leg)],
      close: ["channelclosed", (leg) => leg.close()],
    };

    for (const [name, [reason, end]] of Object.entries(endings)) {
      it(name, async () => {
        const leg = await openLeg();
        const speaker = speakTo(leg);
        const write = (samples) => new Promise((resolve) => speaker.writer.write(bytesOf(samples), resolve));
        const [waiting, mark] = [write(LONG), speaker.writer.mark("unreached")];
        await leg.peer.waitFor(3);
        await end(leg);
        await Promise.all([speaker.event("close"), leg.event("play end"), waiting]);
        expect(await mark).to.equal(false);
        expect(await write(SHORT)).to.be.instanceOf(Error);

        const sent = (await leg.channel.stats()).out.count;
        await settle();
        const later = leg.peer.audio.slice(sent).map(({ samples }) => bytesOf(samples));
        expect(
          later.filter((frame) => bytesOf(LONG).includes(frame)),
          "its frames",
        ).to.have.length(0);
        expect(leg.log[0]).to.equal(`play end ${reason}`);
        expect(leg.log.filter((summary) => summary.startsWith("play end"))).to.have.length(1);
        expect(speaker.log).to.deep.equal(["close"]);
      });
    }
  });

  it("leaves its successor alone when it is cleared or destroyed late", async () => {
    const leg = await openLeg();
    const { writer } = speakTo(leg);
    const speech = noise(200);
    speakTo(leg, speech).writer.end();
    writer.clear();
    writer.destroy();
    await leg.event("play end completed");
    await allSent(leg);
    expectSamples(leg.peer.heard, speech);
  });

  it("is left alone by a play that is refused", async () => {
    const leg = await openLeg();
    const speaker = speakTo(leg, SHORT);
    await leg.channel.play({ files: [{ wav: tempPath() }] });
    speaker.writer.end();
    await speaker.event("finish");
    await allSent(leg);
    expectSamples(leg.peer.heard, SHORT);
  });
});
