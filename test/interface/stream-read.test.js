const { Readable } = require("node:stream");

const { expect } = require("chai");

const { G722, PCMA, PCMU, join, split } = require("../../examples/phone");
const audio = require("../support/audio");
const { ILBC20 } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { mix, openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const { distinct, expectGapless, expectPayloads } = require("../support/packets");
const { chunksOf, listenTo, speakTo } = require("../support/streams");
const { decode } = require("../support/transcode");
const { soupOf } = require("../support/wav");

const { expectCodedTones, expectFrames, expectTones, hum, noise, sine, through, voice } = audio;
const [IN, OUT] = [700, 1900];
const STEREO = { direction: "both", numchannels: 2 };

/** A leg that says one tone and is played another. */
async function openTalkingLeg(options) {
  const leg = await openLeg(options);
  hum([leg], [IN]);
  await leg.channel.play({ ...soupOf(sine(OUT, 1000)), loop: true });
  return leg;
}

async function takeFrom(leg, options) {
  const listener = await listenTo(leg, options);
  await listener.take(200);
  return listener.take(700);
}

const alternate = (items) => [0, 1].map((side) => items.filter((_, i) => i % 2 === side));

describe("a read stream", () => {
  useEngine();

  it("is a Readable that reports its options, with their defaults, and an id of its own", async () => {
    const { channel } = await openLeg();
    const defaults = { direction: "in", format: "l16", samplerate: 8000, numchannels: 1 };
    const cases = [
      [undefined, {}],
      [
        { ...STEREO, samplerate: 24000, unknown: 1 },
        { ...STEREO, samplerate: 24000 },
      ],
      [{ format: "g722" }, { format: "g722", samplerate: 16000 }],
      [{ format: "ilbc" }, { format: "ilbc" }],
    ];
    const ids = cases.map(([options, resolved]) => {
      const reader = channel.createReadStream(options);
      expect(reader).to.be.instanceOf(Readable);
      expect(reader).to.include({ ...defaults, ...resolved, dropped: 0 });
      return reader.readerId;
    });
    expect(distinct(ids)).to.have.length(cases.length);
    expect(Math.min(...ids)).to.be.above(0);
  });

  it("gives 50 whole frames of silence a second, alone, bridged or in a conference", async () => {
    const legs = [await openLeg(), (await openBridge())[0], (await openMix({}, {}, {}))[0]];
    await Promise.all(
      legs.map(async (leg) => {
        const listener = await listenTo(leg, { direction: "both" });
        const lateness = [];
        listener.reader.on("data", () => lateness.push(performance.now() - 20 * listener.frames));
        await listener.waitFor(100);
        // Stalls only make frames late, so the most punctual ones show the engine's clock.
        expect(Math.min(...lateness.slice(-30)) - Math.min(...lateness.slice(0, 30))).to.be.closeTo(0, 10);
        expect(distinct(listener.chunks.map(({ length }) => length % 320))).to.deep.equal([0]);
        expect(distinct(listener.sides[0])).to.deep.equal([0]);
      }),
    );
    for (const { peer } of legs.slice(0, 2)) expect(peer.packets).to.be.empty;
    expect(legs[0].log).to.be.empty;
  });

  it("delivers a burst whole, in order and exactly, and then silence", async () => {
    const leg = await openLeg();
    const listener = await listenTo(leg);
    const speech = noise(1000);
    const [first, second, third, ...rest] = leg.peer.packetize(speech);
    leg.peer.send([first, third, second, ...rest]);
    await listener.take(1000);
    expectFrames((await listener.heardFrom(leg))[0], speech);
    expect(distinct((await listener.listen(100))[0])).to.deep.equal([0]);
  });

  it("keeps the wideband of a G.722 leg exactly", async () => {
    const leg = await openLeg({ codec: G722 });
    const listener = await listenTo(leg, { samplerate: 16000 });
    const speech = voice(200, 16000);
    leg.peer.send(leg.peer.packetize(speech));
    expectFrames((await listener.heardFrom(leg))[0], through(G722, speech), 16000);
  });

  it("lays out each direction in mono and stereo, for several readers at once", async () => {
    const leg = await openTalkingLeg();
    const cases = [
      ["in", [[IN]]],
      ["out", [[OUT]]],
      ["both", [[IN, OUT]]],
      ["in", [[IN], [IN]]],
      ["out", [[OUT], [OUT]]],
      ["both", [[IN], [OUT]]],
    ];
    await Promise.all(
      cases.map(async ([direction, tones]) => {
        const listener = await listenTo(leg, { direction, numchannels: tones.length });
        (await listener.listen(700)).forEach((side, i) => {
          const absent = [IN, OUT].filter((hertz) => !tones[i].includes(hertz));
          expectTones(side, 8000, tones[i], absent);
        });
      }),
    );
  });

  it("saturates the sum of both sides instead of wrapping it round", async () => {
    const leg = await openLeg();
    const listener = await listenTo(leg, { direction: "both" });
    leg.peer.talk(() => 23932);
    await leg.channel.play({ ...soupOf(new Int16Array(800).fill(23932)), loop: true });
    expect(audio.median((await listener.listen(500))[0])).to.equal(32767);
  });

  for (const codec of [PCMU, G722]) {
    it(`resamples a ${codec.name} leg to each rate at unity gain, with no image`, async () => {
      const leg = await openTalkingLeg({ codec });
      await Promise.all(
        [8000, 16000, 24000, 48000].map(async (samplerate) => {
          const [left, right] = await (await listenTo(leg, { ...STEREO, samplerate })).listen(700);
          const images = [8000 - IN, 16000 - IN].filter((hertz) => hertz < samplerate / 2);
          expectTones(left, samplerate, [IN], [OUT, ...images]);
          expectTones(right, samplerate, [OUT], [IN]);
        }),
      );
    });
  }

  it("filters out what its rate cannot carry, instead of aliasing it", async () => {
    const leg = await openLeg({ codec: G722 });
    hum([leg], [5500]);
    const readers = [listenTo(leg), listenTo(leg, { samplerate: 48000 })];
    const [[narrow], [wide]] = await Promise.all(readers.map(async (each) => (await each).listen(700)));
    expectTones(narrow, 8000, [], [2500]);
    expectTones(wide, 48000, [5500]);
  });

  it("encodes G.711 and G.722 for the direction asked for, and interleaves their bytes in stereo", async () => {
    const leg = await openTalkingLeg();
    await Promise.all(
      Object.entries({ pcmu: PCMU, pcma: PCMA, g722: G722 }).map(async ([format, codec]) => {
        const readers = [
          { format, direction: "out" },
          { format, ...STEREO },
        ];
        const [mono, stereo] = await Promise.all(readers.map((options) => takeFrom(leg, options)));
        const [out, left, right] = [mono, ...alternate(stereo)].map((bytes) => codec.decoder().decode(bytes));
        expectTones(out, codec.sampleRate, [OUT], [IN]);
        expectTones(left, codec.sampleRate, [IN], [OUT]);
        expectTones(right, codec.sampleRate, [OUT], [IN]);
      }),
    );
  });

  it("encodes iLBC in 20 ms frames, left and then right in stereo", async () => {
    const leg = await openTalkingLeg();
    const readers = [
      { format: "ilbc", direction: "out" },
      { format: "ilbc", ...STEREO },
    ];
    const [mono, stereo] = await Promise.all(readers.map((options) => takeFrom(leg, options)));
    const sides = [chunksOf(mono, 38), ...alternate(chunksOf(stereo, 38))];
    const [out, left, right] = await Promise.all(sides.map((frames) => decode(ILBC20, frames)));
    expectCodedTones(out, 8000, [OUT], [IN]);
    expectCodedTones(left, 8000, [IN], [OUT]);
    expectCodedTones(right, 8000, [OUT], [IN]);
  });

  it("has silence for a leg with recv off", async () => {
    const leg = await openTalkingLeg({ direction: { recv: false } });
    const [left, right] = await (await listenTo(leg, STEREO)).listen(300);
    expect(distinct(left)).to.deep.equal([0]);
    expectTones(right, 8000, [OUT]);
  });

  describe("has as out what the leg hears:", () => {
    it("a prompt and then a write stream, exactly", async () => {
      const leg = await openLeg();
      const listener = await listenTo(leg, { direction: "out" });
      const [prompt, reply] = [noise(200, 1), noise(200, 2)];
      await leg.channel.play(soupOf(prompt));
      await leg.event("play end completed");
      speakTo(leg, reply).writer.end();
      await leg.event("play end completed", { nth: 2 });
      await listener.take(100);
      const sounding = split(listener.sides[0], 160).filter((frame) => audio.peak(frame) > 0);
      audio.expectSamples(join(sounding), join([prompt, reply]));
    });

    it("its echo", async () => {
      const leg = await openEcho();
      hum([leg], [IN]);
      expectTones((await (await listenTo(leg, { direction: "out" })).listen(700))[0], 8000, [IN]);
    });

    it("the other party of a bridge, which stays exact", async () => {
      const [a, b] = await openBridge();
      const listener = await listenTo(a, STEREO);
      const talking = Promise.all([a.peer.say(sine(450, 1200)), b.peer.say(sine(1200, 1200))]);
      const [[left, right], [sent]] = await Promise.all([listener.listen(700), talking]);
      expectTones(left, 8000, [450], [1200]);
      expectTones(right, 8000, [1200], [450]);
      expectPayloads(await b.peer.waitFor(60), sent);
      expectGapless(b.peer.packets);
    });

    it("the rest of a conference, and runs on through mix, unmix and a change of codec", async () => {
      const [leg, ...others] = [
        await openLeg(),
        await openLeg({ codec: PCMA }),
        await openLeg({ codec: G722 }),
      ];
      const listener = await listenTo(leg, STEREO);
      hum([leg, ...others], [450, 700, 1200]);
      await mix(...others);
      await mix(others[0], leg);
      const [left, right] = await listener.listen(700);
      expectTones(left, 8000, [450], [700, 1200]);
      expectTones(right, 8000, [700, 1200], [450]);

      await leg.channel.unmix();
      leg.peer.useCodec(G722);
      await leg.reoffer();
      const [alone, nothing] = await listener.listen(700);
      expectTones(alone, 8000, [450]);
      expect(distinct(nothing)).to.deep.equal([0]);
      expect(listener.log).to.be.empty;
    });
  });
});
