const { expect } = require("chai");

const { G722, PCMU, Pacer, split } = require("../../examples/phone");
const audio = require("../support/audio");
const { BLIPS, blips, countBlips, loseBlips } = require("../support/blips");
const { OPUS, offering } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { openBridge, openLeg, openMix } = require("../support/leg");
const packets = require("../support/packets");
const { record } = require("../support/recording");
const { listenTo, speakTo } = require("../support/streams");
const { decode, encode, payloadsOf } = require("../support/transcode");
const { settle, until } = require("../support/wait");

const { expectCodedTones, framesWithTone, peak, sine, voice } = audio;
const { allSent, expectOneStream, expectPacketTime, expectStandardPress, presses, timestampSteps } = packets;

const FRAME_TICKS = 960;
const RICH = offering(OPUS, { opus: { bitrate: 64000 } });

/** Resolves with the payloads of 48 kHz audio. */
async function encodeFullband(samples) {
  const leg = await openLeg({ codec: RICH });
  await speakTo(leg, samples, { samplerate: 48000 }).writer.mark("end");
  await allSent(leg);
  expectPacketTime(leg.peer, 20);
  return payloadsOf(leg.peer.audio);
}

/** The packet after a lost one then comes when the lost one would have, however late this process runs. */
async function sendInFours(peer, made) {
  const pacer = new Pacer();
  while (made.length > 0) {
    peer.send(made.splice(0, 4).filter(Boolean));
    await pacer.wait(80);
  }
}

describe("Opus", () => {
  useEngine();

  it("keeps wideband to and from G.722, and does not alias it for G.711", async () => {
    const payloads = await encode(OPUS, sine(5500, 600, 16000), 16000);
    expectCodedTones(await decode(OPUS, payloads, 16000), 16000, [5500]);
    expectCodedTones(await decode(OPUS, payloads), 8000, [], [2500]);
  });

  it("keeps fullband in streams, in a conference and in recordings, which are at 48 kHz", async () => {
    const payloads = await encodeFullband(sine(11000, 1000, 48000));
    const [talker, listener, narrow] = await openMix({ codec: OPUS }, { codec: RICH }, {});
    const recording = await record(talker);
    const stream = await listenTo(listener, { direction: "out", samplerate: 48000 });
    const [[out]] = await Promise.all([stream.listen(700), talker.peer.pace(talker.peer.wrap(payloads))]);
    const { rate, left } = await recording.finish();
    expect(rate).to.equal(48000);
    for (const samples of [left, out]) expectCodedTones(samples, 48000, [11000]);
    expectCodedTones(narrow.peer.heard, 8000, [], [3000]);
  });

  it("is sent at about the bit rate asked for, 32000 unless told", async () => {
    for (const bitrate of [12000, undefined, 64000]) {
      const payloads = await encode(offering(OPUS, { opus: { bitrate } }), voice(1000, 16000), 16000);
      const sent = 8 * Buffer.concat(payloads).length;
      expect(sent / (bitrate ?? 32000), `${sent} bit/s for ${bitrate}`).to.be.within(0.7, 1.3);
    }
  });

  describe("with lost packets", () => {
    /** How each kind of consumer gets the audio of a leg, given the function that sends it. */
    const consumers = {
      async "a transcoding bridge"(send) {
        const [a, b] = await openBridge({ codec: OPUS }, {});
        await send(a);
        await settle();
        return countBlips(b.peer.heard, 8000);
      },
      async "a recording"(send) {
        const leg = await openLeg({ codec: OPUS });
        const recording = await record(leg);
        await send(leg);
        return countBlips((await recording.finish()).left, 48000);
      },
      async "a conference"(send) {
        const [talker, { peer }] = await openMix({ codec: OPUS }, {}, {});
        await send(talker);
        await peer.listen(200);
        return countBlips(peer.heard, 8000);
      },
    };

    for (const [name, consume] of Object.entries(consumers)) {
      it(`is recovered from FEC by ${name}, if the sender has not turned it off`, async () => {
        const [withFec, without] = await Promise.all(
          [undefined, false].map(async (fec) => {
            const payloads = await encode(offering(OPUS, { opus: { fec } }), blips());
            return consume(({ peer }) => sendInFours(peer, loseBlips(peer.wrap(payloads))));
          }),
        );
        // After a stall, a conference sheds frames to catch up.
        expect(withFec, "blips with FEC").to.be.within(BLIPS - 3, BLIPS);
        expect(without, "blips without").to.equal(0);
      });
    }

    it("is concealed where there is no FEC, and fades when the packets stop", async () => {
      const payloads = await encode(offering(OPUS, { opus: { fec: false } }), sine(400, 1000));
      const [recorded, streamed] = [await openLeg({ codec: OPUS }), await openLeg({ codec: OPUS })];
      const [recording, listener] = [await record(recorded), await listenTo(streamed)];
      const lossy = (made) => made.map((packet, i) => (i % 10 === 5 ? undefined : packet));
      await Promise.all([recorded, streamed].map(({ peer }) => peer.pace(lossy(peer.wrap(payloads)))));
      expect((await recorded.counted()).in).to.include({ skip: 5 });
      const powers = split((await recording.finish()).left, FRAME_TICKS).map(audio.rms);
      const concealed = powers.filter((_, i) => i % 10 === 5);
      expect(audio.median(concealed), "the power of a lost frame").to.be.above(audio.LEVEL / 4);
      await listener.take(600);
      expect(peak((await listener.listen(100))[0])).to.be.below(100);
    });
  });

  it("takes DTX as silence, not as loss, and keeps its length", async () => {
    const speech = await encode(OPUS, sine(1050, 600));
    const [a, b] = await openBridge({ codec: OPUS }, {});
    const listener = await listenTo(a);
    const opening = a.peer.wrap(speech.slice(0, 15));
    // A packet with no frame data, and then none at all.
    const rest = [...a.peer.wrap([Buffer.of(speech[0][0] & 0xfc)]), ...Array(39)];
    a.peer.stream.advance(39 * FRAME_TICKS);
    await a.peer.pace([...opening, ...rest, ...a.peer.wrap(speech.slice(15))]);

    const [streamed] = await listener.heardFrom(a);
    const frames = framesWithTone(streamed, 8000, 1050);
    const middle = (frames.indexOf(true) + frames.lastIndexOf(true)) >> 1;
    expect(peak(streamed.subarray(160 * middle, 160 * (middle + 5))), "the rest").to.be.below(100);
    expect(frames.filter(Boolean).length).to.be.at.least(27);
    expect(timestampSteps([b.peer.audio[0], b.peer.audio.at(-1)])).to.deep.equal([69 * 160]);
    expectCodedTones(b.peer.heard.subarray(-8 * 300), 8000, [1050]);
    expectOneStream(b);
    expect((await a.close()).stats.in).to.include({ skip: 0, dropped: 0, mos: 4.5 });
  });

  describe("has DTMF on its 48 kHz clock", () => {
    it("when sending", async () => {
      const leg = await openLeg({ codec: OPUS });
      await leg.channel.dtmf("5#");
      const sent = presses(await leg.peer.waitFor(28, "dtmf"));
      sent.forEach((press, i) => expectStandardPress(press, "5#"[i], FRAME_TICKS));
      expect(timestampSteps(sent.map(([first]) => first))).to.deep.equal([48 * 460]);
    });

    it("when telling one press from the next", async () => {
      const leg = await openLeg({ codec: OPUS });
      // This drift is 100 ms, but would be 600 ms on an 8 kHz clock.
      const drifting = leg.peer.keyPress("1", 8).map((packet, i) => {
        return { ...packet, timestamp: (packet.timestamp + (i < 3 ? 0 : 4800)) >>> 0 };
      });
      await leg.peer.pace(drifting);
      await leg.peer.press("12");
      await leg.event("telephone-event 2");
      expect(leg.digits).to.equal("112");
    });

    for (const [from, to, ticks] of [
      [OPUS, PCMU, 160],
      [G722, OPUS, FRAME_TICKS],
    ]) {
      it(`when relaying from ${from.name} to ${to.name}, at the fixed length or as pressed`, async () => {
        const [a, fixed, source] = await openMix(
          { codec: from },
          { codec: to },
          { codec: to, dtmfduration: "source" },
        );
        const [b, bridged] = await openBridge(
          { codec: from },
          { codec: to, dtmfduration: "source", rfc2833pt: 96 },
        );
        await Promise.all([a, b].map(({ peer }) => peer.pace(peer.keyPress("4", 5))));
        expectStandardPress(await fixed.peer.waitFor(14, "dtmf"), "4", ticks);
        for (const { peer } of [source, bridged]) {
          const ends = () => peer.dtmf.filter(({ report }) => report.end);
          await until(() => ends().length >= 3, "the end of the digit");
          expect(ends().map(({ report }) => report.duration)).to.deep.equal(Array(3).fill(5 * ticks));
        }
      });
    }
  });
});
