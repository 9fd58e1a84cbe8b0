const { expect } = require("chai");
const fc = require("fast-check");

const { G722, PCMA, RtpStream, serializeRtp } = require("../../examples/phone");
const { expectToHear, hum, noise } = require("../support/audio");
const { besideACall } = require("../support/bystander");
const { OPUS, offering } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const { bytes, damaged, sample } = require("../support/properties");
const { Recording, record } = require("../support/recording");
const { listenTo } = require("../support/streams");
const { sleep } = require("../support/wait");
const { soupOf } = require("../support/wav");

const SSRC = 0x01020304;
const edgy = (max) => fc.oneof(fc.constantFrom(0, 1, (max + 1) / 2, max), fc.integer({ min: 0, max }));

/** Any other length is refused before the iLBC decoder sees it. */
const ilbcSized = fc
  .constantFrom(38, 50, 76, 100, 950)
  .chain((length) => fc.uint8Array({ minLength: length, maxLength: length }))
  .map((array) => Buffer.from(array));

const anyPacket = fc.record({
  payloadType: fc.oneof(fc.constantFrom(0, 8, 9, 13, 97, 101, 111), fc.nat(127)),
  marker: fc.boolean(),
  sequence: edgy(2 ** 16 - 1),
  timestamp: edgy(2 ** 32 - 1),
  ssrc: fc.oneof(fc.constant(SSRC), edgy(2 ** 32 - 1)),
  payload: fc.oneof(bytes(8), bytes(200), bytes(1488), ilbcSized),
});

/** Nearly consecutive numbers pass the sequence checks, so that the rest of each packet is acted on. */
const anyRun = fc
  .array(fc.tuple(anyPacket, fc.integer({ min: -2, max: 3 })), { minLength: 2, maxLength: 12 })
  .map((run) => {
    const [[{ ssrc, sequence }]] = run;
    return run.map(([packet, slip], i) => {
      return serializeRtp({ ...packet, ssrc, sequence: (sequence + i + slip) & 0xffff });
    });
  });

const plain = { payloadType: 0, marker: false, sequence: 1, timestamp: 1, ssrc: SSRC };
const anyDatagram = fc.oneof(
  bytes(20),
  bytes(1500),
  damaged(serializeRtp({ ...plain, payload: Buffer.alloc(160) }), 20),
  damaged(Buffer.from(`000100082112a442${"00".repeat(12)}0006000400000000`, "hex"), 28),
  damaged(Buffer.from(`81c8000c${"00".repeat(48)}`, "hex"), 8),
  anyPacket.map(serializeRtp),
);

const GARBAGE = [
  ...sample(fc.oneof(anyRun, fc.tuple(anyDatagram)), 500).flat(),
  ...[1501, 2048, 9000].map((size) => serializeRtp({ ...plain, payload: Buffer.alloc(size - 12) })),
];

/** Sends all the garbage to `victim`, then expects `listener` to hear an ordinary tone from it. */
async function expectToSurvive(victim, listener) {
  await victim.peer.pace(GARBAGE, 0.5);
  await sleep(300);
  const { count, malformed } = (await victim.channel.stats()).in;
  expect(Math.min(count, malformed), "the lesser of packets taken and refused").to.be.above(10);

  victim.peer.stream = new RtpStream();
  hum([victim], [700]);
  await listener.peer.listen(1000);
  await expectToHear(listener, [700]);
  for (const leg of [victim, listener]) expect(leg.log.join()).to.not.include("close");
}

describe("garbage datagrams harm neither another call nor", () => {
  useEngine();

  it("an echo that is being recorded", () =>
    besideACall(async () => {
      const leg = await openEcho();
      const recording = await record(leg);
      await expectToSurvive(leg, leg);
      await leg.close();
      expect((await recording.finished("channelclosed")).ms).to.be.within(2000, 200_000);
    }));

  it("a transcoding bridge that relays digits as pressed", () =>
    besideACall(async () => {
      const [victim, listener] = await openBridge({ codec: PCMA }, { codec: G722, dtmfduration: "source" });
      await record(listener);
      await expectToSurvive(victim, listener);
    }));

  it("a conference", () =>
    besideACall(async () => {
      const [victim, listener] = await openMix({ codec: G722 }, {}, { codec: G722 });
      await record(victim);
      await expectToSurvive(victim, listener);
    }));

  it("an Opus leg with a read stream, whose bridge reframes", () =>
    besideACall(async () => {
      const [victim, listener] = await openBridge({ codec: OPUS }, { codec: offering(G722, { ptime: 20 }) });
      const stream = await listenTo(victim, { direction: "both", format: "ilbc" });
      victim.peer.useCodec(PCMA);
      await expectToSurvive(victim, listener);
      expect(stream.log).to.be.empty;
    }));

  it("a prompt that waits for barge-in", () =>
    besideACall(async () => {
      const leg = await openLeg();
      const soup = { ...soupOf(noise(100)), loop: true };
      const recording = new Recording(leg);
      leg.channel.playrecord({ soup, record: { file: recording.file }, interrupt: true, bargeinpower: 500 });
      await leg.peer.pace(GARBAGE, 0.5);
      await recording.event("recording");
      expect((await leg.close()).reason).to.equal("requested");
      await recording.finished("channelclosed");
    }));
});
