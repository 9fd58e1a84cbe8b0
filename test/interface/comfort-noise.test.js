const { expect } = require("chai");

const { G722, PCMA, PCMU, split } = require("../../examples/phone");
const { expectFrames, noise, peak } = require("../support/audio");
const { COMFORT_NOISE, ILBC20, OPUS, offering, ticksPerMs } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { expectOneStream, timestampSteps } = require("../support/packets");
const { listenTo } = require("../support/streams");
const { settle, sleep } = require("../support/wait");

const understanding = (codec) => offering(codec, { comfortnoise: true });

/** Sends 100 ms of speech, comfort noise for 400 ms, and 100 ms more; resolves with the far leg. */
async function bridgeARest(codec) {
  const [a, b] = await openBridge({}, { codec });
  await a.peer.pace([...a.peer.packetize(noise(100)), a.peer.comfortNoise(400)]);
  await sleep(380);
  await a.peer.say(noise(100, 2));
  await b.peer.waitFor(10);
  expectOneStream(b);
  expect(timestampSteps(b.peer.audio)[4] / ticksPerMs(codec), "ms across the rest").to.equal(420);
  return b;
}

describe("comfort noise", () => {
  useEngine();

  it("is silence, not loss, to a stream and a conference", async () => {
    const groups = [[await openLeg()], await openMix({}, {}, {})];
    await Promise.all(
      groups.map(async ([leg, other]) => {
        const listener = await listenTo(leg);
        const speech = noise(200);
        for (const part of split(speech, 320)) {
          leg.peer.send([...leg.peer.packetize(part), leg.peer.comfortNoise(260)]);
          await sleep(300);
        }
        const [streamed] = await listener.heardFrom(leg);
        expectFrames(streamed, speech);
        for (const samples of [streamed, other?.peer.heard ?? streamed]) {
          const sounding = split(samples, 160).filter((frame) => peak(frame) > 100);
          expect(sounding.length, "frames that are not silent").to.be.within(5, 10);
        }
        expect((await leg.counted()).in).to.include({ count: 15, skip: 0, dropped: 0, concealed: 0 });
      }),
    );
  });

  it("crosses a bridge to a peer that understands it, in its place in the stream", async () => {
    for (const { peer } of await Promise.all(
      [PCMU, PCMA, G722, ILBC20].map(understanding).map(bridgeARest),
    )) {
      expect(peer.packets).to.have.length(11);
      expect(peer.packets[5].payloadType).to.equal(COMFORT_NOISE);
      expect([...peer.packets[5].payload]).to.deep.equal([70]);
      expect(timestampSteps(peer.packets.slice(4, 7))).to.deep.equal([160, 3200]);
    }
  });

  it("is kept from any other peer, and from a 48 kHz clock, leaving no gap in the numbers", async () => {
    const codecs = [PCMU, G722, offering(PCMU, { comfortnoise: false }), understanding(OPUS)];
    for (const { peer } of await Promise.all(codecs.map(bridgeARest)))
      expect(peer.packets).to.have.length(10);
  });

  it("is not sent on by a conference", async () => {
    const [talker, { peer }] = await openMix({}, { codec: understanding(PCMU) }, {});
    await talker.peer.pace([...talker.peer.packetize(noise(100)), talker.peer.comfortNoise(400)]);
    await settle();
    expect(peer.packets.filter(({ payloadType }) => payloadType === COMFORT_NOISE)).to.be.empty;
  });
});
