// Opus and iLBC as a call meets them.

const { expect } = require("chai");

const { G722, PCMA, PCMU, steadyToneLevel } = require("../../examples/phone");
const audio = require("../support/audio");
const { ILBC20, ILBC30, OPUS, offering } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const { expectOneStream, expectPacketTime, expectPayloads, valuesOf } = require("../support/packets");
const { record } = require("../support/recording");
const { listenTo } = require("../support/streams");
const { carry, decode, encode, overhear, payloadsOf, waitForMs } = require("../support/transcode");
const { settle } = require("../support/wait");

const { expectCodedTones, hum, noise, sine, voice } = audio;
const SPEECH_CODECS = [OPUS, ILBC20, ILBC30];

/** Payloads of `count` iLBC frames each. */
function bundled(frames, count) {
  const length = Math.floor(frames.length / count);
  return Array.from({ length }, (_, i) => Buffer.concat(frames.slice(i * count, (i + 1) * count)));
}

describe("Opus and iLBC", () => {
  useEngine();

  for (const codec of SPEECH_CODECS) {
    it(`are transcoded between ${codec.name} and every other codec`, async () => {
      const coded = await encode(codec, sine(1050, 600));
      const others = [PCMU, PCMA, G722, ...SPEECH_CODECS].filter((other) => other !== codec);
      for (const other of others) {
        const theirs = await encode(
          other,
          sine(1050, 600, other === G722 ? 16000 : 8000),
          other === G722 ? 16000 : 8000,
        );
        const [outward, inward] = await Promise.all([
          carry(codec, other, coded),
          carry(other, codec, theirs),
        ]);
        for (const peer of [outward, inward]) {
          expect(valuesOf(peer.packets, "payloadType")).to.deep.equal([peer.codec.payloadType]);
          expectCodedTones(await decode(peer.codec, payloadsOf(peer.audio)), 8000, [1050]);
        }
      }
    });

    it(`pass ${codec.name} through unchanged, on each leg's own payload type`, async () => {
      const [a, b] = await openBridge({ codec: offering(codec, { pt: 120 }) }, { codec });
      const payloads = await encode(codec, voice(600, 8000));
      const sent = [a, b].map(({ peer }) => peer.wrap(payloads));
      await Promise.all([a.peer.pace(sent[0], 5), b.peer.pace(sent[1], 5)]);
      for (const leg of [a, b]) {
        expectPayloads(await leg.peer.waitFor(payloads.length), sent[0]);
        expectPacketTime(leg.peer, 600 / payloads.length);
        expectOneStream(leg);
      }
    });
  }

  it("are echoed unchanged", async () => {
    for (const codec of SPEECH_CODECS) {
      const { peer } = await openEcho({ codec });
      const sent = peer.wrap(await encode(codec, voice(240, 8000)));
      await peer.pace(sent);
      expectPayloads(await peer.waitFor(sent.length), sent);
    }
  });

  it("meet G.711 and G.722 in a conference, each hearing all the others", async () => {
    const codecs = [PCMU, G722, ...SPEECH_CODECS];
    const frequencies = [350, 750, 1150, 1850, 2550];
    const speeches = await Promise.all(
      SPEECH_CODECS.map((codec, i) => encode(codec, sine(frequencies[2 + i], 2400))),
    );
    const legs = await openMix(...codecs.map((codec) => ({ codec })));
    hum(legs.slice(0, 2), frequencies);
    const talking = legs
      .slice(2)
      .map(({ peer }, i) => peer.pace(peer.wrap(speeches[i]), 2400 / speeches[i].length));
    const heard = await Promise.all(legs.map(({ peer }) => overhear(peer, 900)));
    await Promise.all(talking);

    heard.forEach((samples, own) => {
      const levels = frequencies.map((hertz) => steadyToneLevel(samples, 8000, hertz) / audio.LEVEL);
      expect(levels.splice(own, 1)[0], `${codecs[own].name}'s own tone`).to.be.below(0.1);
      // iLBC keeps as little as a quarter of one tone among four, with or without a conference.
      const least = codecs[own].name.startsWith("iLBC") ? 0.15 : 0.6;
      for (const level of levels)
        expect(level, `a tone heard by ${codecs[own].name}`).to.be.within(least, 1.3);
      expectPacketTime(legs[own].peer, codecs[own] === ILBC30 ? 30 : 20);
    });
  });

  it("follow a change of codec in mid-call, in one stream", async () => {
    const [a, b] = await openBridge();
    hum([a], [1050]);
    for (const codec of [OPUS, ILBC30, PCMA]) {
      b.peer.useCodec(codec);
      await b.reoffer();
      await b.peer.waitFor(b.peer.packets.length + 20, "packets");
      const first = b.peer.packets.findIndex(({ payloadType }) => payloadType === codec.payloadType);
      const received = b.peer.packets.slice(first);
      expect(valuesOf(received, "payloadType")).to.deep.equal([codec.payloadType]);
      expectCodedTones(await decode(codec, payloadsOf(received)), 8000, [1050]);
    }
    expectOneStream(b);
  });
});

describe("remote.codec", () => {
  useEngine();

  it("takes a name in any case, and a payload type for both ways", async () => {
    const cases = [
      offering(PCMU, { codec: "pcmu" }),
      offering(PCMA, { codec: "PCMA" }),
      offering(G722, { codec: "g722" }),
      offering(PCMA, { codec: "pcma", pt: 118 }),
      offering(OPUS, { codec: "Opus", pt: 96 }),
      offering(OPUS, { codec: "OPUS", pt: 97 }),
      offering(ILBC20, { codec: "iLBC" }),
      offering(ILBC20, { codec: "ilbc", pt: 102 }),
      offering(ILBC20, { codec: 97, ilbcpt: 110 }),
    ];
    for (const codec of cases) {
      const peer = await carry(PCMU, codec, await encode(PCMU, sine(1050, 300)));
      expect(valuesOf(peer.packets, "payloadType"), JSON.stringify(codec.offer)).to.deep.equal([
        codec.payloadType,
      ]);
      expectCodedTones(await decode(codec, payloadsOf(peer.audio)), 8000, [1050]);
    }
  });

  it("does not stop iLBC being understood, on 97 or on ilbcpt", async () => {
    const frames = await encode(ILBC20, sine(1050, 300));
    for (const ilbcpt of [undefined, 105]) {
      const [a, b] = await openBridge();
      await a.reoffer({ ...a.peer.remote, ilbcpt });
      a.peer.useCodec(offering(ILBC20, { ilbcpt }));
      await a.peer.pace(a.peer.wrap(frames), 5);
      await waitForMs(b.peer, 300);
      expectCodedTones(b.peer.heard, 8000, [1050]);
    }
  });
});

describe("inbound iLBC", () => {
  useEngine();

  it("has its mode told by its length, whatever was signalled, and may hold several frames", async () => {
    for (const [codec, other] of [
      [ILBC20, ILBC30],
      [ILBC30, ILBC20],
    ]) {
      const frames = await encode(codec, voice(720, 8000));
      const expected = await decode(codec, frames);
      for (const count of [1, 2, 3, 6]) {
        const heard = await decode({ ...codec, offer: other.offer }, bundled(frames, count));
        audio.expectSamples(heard, expected, `${codec.name} in ${count}s`);
      }
    }
  });

  it("is recorded and streamed at 8 kHz", async () => {
    const leg = await openLeg({ codec: ILBC30 });
    const payloads = bundled(await encode(ILBC30, sine(1050, 1200)), 2);
    const [recording, listener] = [await record(leg), await listenTo(leg)];
    const [[streamed]] = await Promise.all([
      listener.listen(700),
      leg.peer.pace(leg.peer.wrap(payloads), 60),
    ]);
    const { rate, left } = await recording.finish();
    expect(rate).to.equal(8000);
    for (const samples of [left, streamed]) expectCodedTones(samples, 8000, [1050]);
  });

  it("carries no audio in a packet of more than 200 ms, or of no whole number of frames", async () => {
    const frames = await encode(ILBC20, sine(1050, 800));
    const [a, b] = await openBridge({ codec: ILBC20 }, {});
    const recording = await record(a);
    const [odd, long] = [frames[0].subarray(0, 19), audio.bytesOf(noise(100)).subarray(0, 1444)];
    await a.peer.pace(a.peer.wrap([bundled(frames, 11)[0], odd, long]));
    await settle();
    expect(b.peer.packets).to.be.empty;
    expect(audio.peak((await recording.finish()).left)).to.equal(0);

    await a.peer.pace(a.peer.wrap(bundled(frames, 10)));
    await waitForMs(b.peer, 800);
    expectCodedTones(b.peer.heard, 8000, [1050]);
  });
});
