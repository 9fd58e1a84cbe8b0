const { expect } = require("chai");

const { G722, PCMA, PCMU, join } = require("../../examples/phone");
const audio = require("../support/audio");
const { ILBC20, ILBC30, OPUS, offering } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { openBridge, openLeg, openMix } = require("../support/leg");
const packets = require("../support/packets");
const { chunksOf, speakTo } = require("../support/streams");
const { carry, decode, encode, payloadsOf, waitForMs } = require("../support/transcode");
const { sleep } = require("../support/wait");
const { soupOf } = require("../support/wav");

const { expectCodedTones, expectSamples, expectTones, hum, noise, padded, sine, through } = audio;
const { allSent, expectOneStream, expectPacketTime } = packets;

const PTIMES = [10, 20, 30, 40, 50, 60];
const timed = (codec, ptime) => offering(codec, { ptime });

/** A peer's offer, and the packet time that it gets. */
const ROUNDED = [
  [OPUS, 20],
  ...[10, 20, 20, 40, 40, 60].map((ms, i) => [timed(OPUS, PTIMES[i]), ms]),
  [ILBC20, 20],
  ...[
    [10, 20],
    [40, 40],
    [50, 40],
    [60, 60],
  ].map(([ptime, ms]) => [timed(ILBC20, ptime), ms]),
  [offering(ILBC20, { ilbcmode: 20, ptime: 30 }), 20],
  [offering(ILBC30, { ilbcmode: undefined, ptime: 30 }), 30],
  [ILBC30, 30],
  ...[
    [20, 30],
    [50, 30],
    [60, 60],
  ].map(([ptime, ms]) => [timed(ILBC30, ptime), ms]),
];

const SOURCES = {
  "a prompt": (leg, samples) => leg.channel.play(soupOf(samples)),
  "a write stream": (leg, samples) => speakTo(leg, samples).writer.end(),
};

async function playTo(codec, samples, play = SOURCES["a prompt"]) {
  const leg = await openLeg({ codec });
  await play(leg, samples);
  await leg.event("play end completed");
  await allSent(leg);
  return leg.peer;
}

describe("the outbound packet time", () => {
  useEngine();

  for (const [name, play] of Object.entries(SOURCES)) {
    it(`frames ${name} exactly, and pads its last packet`, async () => {
      const speech = noise(380);
      await Promise.all(
        PTIMES.map(async (ptime) => {
          const peer = await playTo(timed(PCMU, ptime), speech, play);
          expectPacketTime(peer, ptime);
          expectSamples(peer.heard, padded(speech, 8 * ptime), `audio in ${ptime} ms packets`);
        }),
      );
    });
  }

  for (const family of ["Opus", "iLBC"]) {
    it(`is rounded to what ${family} can do`, async () => {
      const cases = ROUNDED.filter(([codec]) => codec.name.startsWith(family));
      await Promise.all(
        cases.map(async ([codec, ms]) => {
          const peer = await playTo(codec, sine(1050, 500));
          expect(peer.audio.length, `packets for ${JSON.stringify(codec.offer)}`).to.equal(
            Math.ceil(500 / ms),
          );
          expectPacketTime(peer, ms);
          expectCodedTones(await decode(codec, payloadsOf(peer.audio)), 8000, [1050]);
        }),
      );
    });
  }

  it("is each member's own in a conference", async () => {
    const cases = [
      [timed(PCMU, 10), 10],
      [timed(PCMU, 30), 30],
      [PCMU, 20],
      [timed(G722, 60), 60],
      [timed(G722, 50), 50],
      [G722, 20],
    ];
    const [talker, ...listeners] = await openMix({}, ...cases.map(([codec]) => ({ codec })));
    hum([talker], [1050]);
    for (const [i, { peer }] of listeners.entries()) {
      await waitForMs(peer, 1200);
      expectPacketTime(peer, cases[i][1]);
      expectTones(peer.heard.subarray(-0.7 * peer.codec.sampleRate), peer.codec.sampleRate, [1050]);
    }
  });

  describe("on a bridge", () => {
    const speech = noise(600);
    const inPackets = (ms) => chunksOf(PCMU.encoder().encode(speech), 8 * ms);

    it("reframes exactly, in the same codec or another", async () => {
      for (const inbound of [10, 20, 30, 60]) {
        await Promise.all(
          PTIMES.map(async (ptime, i) => {
            const codec = i % 2 ? PCMU : PCMA;
            const peer = await carry(PCMU, timed(codec, ptime), inPackets(inbound));
            expectPacketTime(peer, ptime);
            expectSamples(peer.heard, through(codec, speech), `audio from ${inbound} to ${ptime} ms`);
          }),
        );
      }
    });

    it("follows the inbound one if none was given, where the codec can", async () => {
      const cases = [
        [PCMA, 10, 10],
        [G722, 60, 60],
        [OPUS, 10, 10],
        [OPUS, 40, 40],
        [OPUS, 60, 60],
        [OPUS, 30, 20],
        [ILBC20, 40, 40],
        [ILBC20, 10, 20],
        [ILBC20, 30, 20],
        [ILBC30, 60, 60],
        [ILBC30, 20, 30],
      ];
      for (const [codec, inbound, ms] of cases)
        expectPacketTime(await carry(PCMU, codec, inPackets(inbound)), ms);
    });

    it("follows inbound Opus of 10 to 60 ms, or reframes it for another Opus leg", async () => {
      for (const ms of [10, 40, 60]) {
        const payloads = await encode(timed(OPUS, ms), sine(1050, 600));
        const [plain, reframed] = [
          await carry(OPUS, PCMU, payloads),
          await carry(OPUS, timed(OPUS, 20), payloads),
        ];
        expectPacketTime(plain, ms);
        expectPacketTime(reframed, 20);
        expectCodedTones(plain.heard, 8000, [1050]);
        expectCodedTones(await decode(OPUS, payloadsOf(reframed.audio)), 8000, [1050]);
      }
    });

    it("pads a last partial packet, and keeps the length of the silence that follows", async () => {
      const [a, b] = await openBridge({}, { codec: timed(PCMU, 60) });
      const [first, second] = [noise(80, 1), noise(60, 2)];
      a.peer.send(a.peer.packetize(first));
      await b.peer.waitFor(2);
      a.peer.stream.advance(8 * 520);
      await sleep(400);
      a.peer.send(a.peer.packetize(second));
      expect(packets.timestampSteps(await b.peer.waitFor(3))).to.deep.equal([8 * 60, 8 * 540]);
      expectSamples(b.peer.heard, join([padded(first, 480), second]));
      expectOneStream(b);
    });

    it("changes with remote()", async () => {
      const [a, b] = await openBridge();
      hum([a], [1050]);
      for (const ptime of [60, 10, undefined]) {
        await b.reoffer({ ...b.peer.remote, ptime });
        const received = await b.peer.waitFor(b.peer.audio.length + 8);
        expect(received.at(-1).payload.length).to.equal(8 * (ptime ?? 20));
      }
      expectOneStream(b);
    });
  });
});
