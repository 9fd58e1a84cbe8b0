// ffmpeg as an Opus endpoint.

const { expect } = require("chai");

const { G722, PCMU } = require("../../examples/phone");
const { expectCodedTones, hum, sine } = require("../support/audio");
const { BLIPS, blips, countBlips, loseBlips } = require("../support/blips");
const { OPUS, offering } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { receiveFrom, sendTo, sendToPort } = require("../support/ffmpeg-rtp");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { expectPacketTime } = require("../support/packets");
const { Peer } = require("../support/peer");
const { record } = require("../support/recording");
const { listenTo, speakTo } = require("../support/streams");
const { payloadsOf, waitForMs } = require("../support/transcode");
const { settle } = require("../support/wait");

describe("ffmpeg over RTP in Opus", () => {
  useEngine();

  for (const frameMs of [5, 10, 20, 60, 120]) {
    it(`sends ${frameMs} ms packets across a bridge to PCMU`, async () => {
      const [sender, { peer }] = await openBridge({ codec: OPUS }, {});
      await sendTo(sender, OPUS, sine(1100, 720, 48000), ["-b:a", "32k", "-frame_duration", String(frameMs)]);
      await waitForMs(peer, 720);
      expectCodedTones(peer.heard, 8000, [1100]);
      if (frameMs >= 10 && frameMs <= 60) expectPacketTime(peer, frameMs);
    });
  }

  it("sends fullband stereo to a recording and a read stream, on a payload type of its choice", async () => {
    const codec = offering(OPUS, { pt: 96 });
    const leg = await openLeg({ codec });
    const [recording, listener] = [await record(leg), await listenTo(leg, { samplerate: 48000 })];
    await sendTo(leg, codec, sine(12000, 1000, 48000), ["-af", "pan=stereo|c0=c0|c1=c0"]);
    const [streamed] = await listener.heardFrom(leg);
    const { rate, left } = await recording.finish();
    expect(rate).to.equal(48000);
    expectCodedTones(left, 48000, [12000]);
    const start = streamed.findIndex((sample) => Math.abs(sample) > 1000);
    expectCodedTones(streamed.subarray(start, start + 48000), 48000, [12000]);
    expect((await leg.counted()).in).to.include({ skip: 0, dropped: 0, malformed: 0 });
  });

  it("has its lost packets recovered from its FEC", async () => {
    const wiretap = await Peer.open({ codec: OPUS });
    const fec = ["-application", "voip", "-b:a", "32k", "-fec:a", "1", "-packet_loss", "20"];
    await sendToPort(wiretap.remote.port, OPUS, blips(48000), fec);
    const payloads = payloadsOf(await wiretap.waitFor(80));

    const [a, b] = await openBridge({ codec: OPUS }, {});
    await a.peer.pace(loseBlips(a.peer.wrap(payloads)), 10);
    await settle();
    expect(countBlips(b.peer.heard, 8000)).to.equal(BLIPS);
  });

  for (const [from, hertz, keys] of [
    [PCMU, 1100, {}],
    [G722, 5500, { ptime: 60, pt: 120 }],
    [PCMU, 1100, { ptime: 10, opus: { bitrate: 16000, fec: false } }],
  ]) {
    it(`receives a bridge from ${from.name}, with ${JSON.stringify(keys)}`, async () => {
      const [talker, receiver] = await openBridge({ codec: from }, {});
      hum([talker], [hertz]);
      expectCodedTones(await receiveFrom(receiver, offering(OPUS, keys)), 48000, [hertz]);
    });
  }

  it("receives a conference", async () => {
    const [wide, narrow, receiver] = await openMix({ codec: G722 }, {}, {});
    hum([wide, narrow], [5500, 700]);
    expectCodedTones(await receiveFrom(receiver, OPUS), 48000, [5500, 700]);
  });

  it("receives a fullband write stream", async () => {
    const codec = offering(OPUS, { opus: { bitrate: 64000 } });
    const leg = await openLeg({ codec });
    speakTo(leg, sine(12000, 10_000, 44100), { samplerate: 44100 });
    expectCodedTones(await receiveFrom(leg, codec), 48000, [12000]);
  });
});
