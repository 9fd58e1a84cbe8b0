// ffmpeg as a real RTP endpoint: its own packetizer, sockets, SDP and jitter buffer.

const { expect } = require("chai");

const { G722, PCMA, PCMU } = require("../../examples/phone");
const { expectSamples, expectTones, hum, sine, through, voice } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { receiveFrom, sendTo } = require("../support/ffmpeg-rtp");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { record } = require("../support/recording");
const { settle, until } = require("../support/wait");

const packetsOf = (payloadBytes) => ["-packetsize", String(12 + payloadBytes)];

describe("ffmpeg over RTP", () => {
  useEngine();

  for (const payloadBytes of [160, 1400]) {
    it(`is recorded exactly when it sends G.722 in payloads of up to ${payloadBytes} bytes`, async () => {
      const leg = await openLeg({ codec: G722 });
      const recording = await record(leg);
      const speech = voice(2000, 16000);
      await sendTo(leg, G722, speech, packetsOf(payloadBytes));
      await settle();
      expectSamples((await recording.finish()).left, through(G722, speech));
      expect(leg.channel.stats().in).to.include({ skip: 0, dropped: 0, malformed: 0 });
    });
  }

  for (const [from, to] of [
    [G722, PCMU],
    [PCMA, G722],
  ]) {
    it(`sends ${from.name} across a bridge to ${to.name}`, async () => {
      const [sender, { peer }] = await openBridge({ codec: from }, { codec: to });
      await sendTo(sender, from, sine(1100, 1500, from.sampleRate), packetsOf(160));
      await until(() => peer.heard.length >= 1.5 * to.sampleRate, "all the audio");
      expectTones(peer.heard, to.sampleRate, [1100]);
    });
  }

  for (const [from, to] of [
    [PCMU, G722],
    [G722, PCMA],
  ]) {
    it(`receives ${to.name} across a bridge from ${from.name}`, async () => {
      const [talker, receiver] = await openBridge({ codec: from }, {});
      hum([talker], [1100]);
      expectTones(await receiveFrom(receiver, to), to.sampleRate, [1100]);
    });
  }

  it("receives a wideband conference", async () => {
    const [wide, narrow, receiver] = await openMix({ codec: G722 }, {}, {});
    hum([wide, narrow], [5500, 700]);
    expectTones(await receiveFrom(receiver, G722), 16000, [5500, 700]);
  });
});
